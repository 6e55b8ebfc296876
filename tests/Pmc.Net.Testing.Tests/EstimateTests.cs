using System.Runtime.CompilerServices;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

/// <summary>Budgets on the simulated backend's events.</summary>
public sealed class EstimateTests
{
    private const int Side = 384, Row = 1024;

    private static readonly int[] Matrix = new int[Side * Row];
    private static readonly BudgetOptions Cycles = new() { Event = "cycles", Backend = CountBackend.Simulated, Runs = 9 };

    public EstimateTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Fact]
    public void Cycles_show_the_order_of_memory_and_the_length_of_a_copy()
    {
        BudgetComparison order = Budget.Compare(() => Sum(Row, 1), () => Sum(1, Row), atMostRatio: 100, Cycles);
        Assert.InRange(order.Ratio, 2, 10);
        Assert.EndsWith("(estimated, simulated)", order.ToString());
        Assert.Equal(CounterSource.Simulated, order.Candidate.Source);

        byte[] from = new byte[256 << 10], to = new byte[256 << 10];
        Assert.InRange(
            Budget.Compare(() => Array.Copy(from, to, 64 << 10), () => Array.Copy(from, to, 256 << 10), 100, Cycles).Ratio, 3.5, 4.5);
    }

    [Fact]
    public void A_failure_names_the_method_with_the_cycles()
    {
        string message = Assert.Throws<BudgetExceededException>(() => Budget.EstimatedCycles(1000, () => Sum(1, Row) + 1, Cycles)).Message;
        Assert.Contains("source:   Simulated, estimated with model1, calling thread", message);
        Assert.Matches(@"Your costliest methods.*\n +[\d,]{7,} +(99\.\d|100\.0)%  \S+EstimateTests\.Sum", message);
        Assert.InRange(Budget.EstimatedCycles(5, () => { }).Measured, 0, 5);
    }

    [Theory]
    [InlineData(CountScope.Thread)]
    [InlineData(CountScope.AsyncFlow)]
    [InlineData(CountScope.Process)]
    public void Each_call_starts_warm_or_cold_in_any_scope(CountScope scope)
    {
        const int Lines = Side * Side / 16;
        BudgetOptions warm = Cycles with { Event = null, Scope = scope };
        Assert.InRange(Budget.Event("cache-misses", Lines, () => Sum(Row, 1), warm).Measured, 0, 20);
        BudgetOptions cold = warm with { Simulation = new() { ColdStart = true } };
        Assert.InRange(Budget.Event("cache-misses", 2 * Lines, () => Sum(Row, 1), cold).Measured, Lines, Lines + Side + 300);
    }

    [Fact]
    public void The_allocators_refills_are_charged_a_flat_rate()
    {
        BudgetResult result = Budget.EstimatedCycles(long.MaxValue, () => new byte[20_000], Cycles);
        Assert.Matches(@"left out: [\d,]+ in the allocator's refills, for which a flat [\d,]+ is charged", result.ToString());
    }

    [Fact]
    public void A_baseline_is_kept_for_each_event_and_machine()
    {
        using var checkout = new Checkout();
        (int outer, int inner) = (Row, 1);
        BudgetResult Check(BudgetOptions options)
        {
            using var measurer = new Measurer(options.Event ?? "instructions", options);
            return checkout.Check(measurer.Measure(Workload.Of(() => Sum(outer, inner) + 1))[0]);
        }

        BudgetOptions[] all = [new() { Runs = 9 }, Cycles, Cycles with { Simulation = SimulationOptions.Parse("l1d=48K/12") }];
        Assert.All(all, options => Assert.Contains("It has been recorded", Check(options).ToString()));
        Assert.Matches(@"(?s)pmc-baselines 3.*instrumented\n.*simulated cycles model1\n  measured .*model1,l1d=48K/12\n",
            File.ReadAllText(checkout.Stored));
        Assert.DoesNotContain("recorded", Check(Cycles).ToString());

        (outer, inner) = (1, Row);
        Check(all[0]);
        Assert.Matches(@"Your methods that changed.*\n +\+[\d,]+  \S+EstimateTests\.Sum",
            Assert.Throws<BudgetExceededException>(() => Check(Cycles)).Message);
    }

    [Fact]
    public void Version_3_opens_whole()
    {
        string sample = File.ReadAllText(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats/version-3.baselines"));
        BaselineDocument document = BaselineFormat.Parse(sample, "sample");
        Assert.Equal([(null, 590345), ("cycles", 212417)],
            document.Baselines.Select(each => (each.Texts.GetValueOrDefault(Fact.Event), each.Count)));
        Assert.Equal(sample, BaselineFormat.Write(document));
    }

    [Fact]
    public void Options_that_contradict_the_budget_are_refused()
    {
        Assert.Throws<ArgumentException>(() => Budget.Instructions(1, () => 1, Cycles));
        Assert.Throws<ArgumentException>(() => Budget.EstimatedCycles(1, () => 1, new BudgetOptions { Backend = CountBackend.Hardware }));
    }

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long Sum(int outerStep, int innerStep)
    {
        (long sum, int[] cells) = (0, Matrix);
        for (int i = 0; i < Side; i++)
        {
            for (int j = 0; j < Side; j++)
                sum += cells[i * outerStep + j * innerStep];
        }

        return sum;
    }
}
