using System.Linq.Expressions;
using CsCheck;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

/// <summary>Calls that differ: rare costs, growing collections and the allocator.</summary>
public class CostPerCallTests
{
    private const long Plenty = 1_000_000_000;

    [Fact]
    public void The_mean_of_a_cycle_does_not_depend_on_where_it_begins() =>
        Gen.Select(Gen.Int[2, 190], Gen.Int[0, 1000], Gen.Long[1, 1_000_000]).Seeded().Sample((period, phase, dear) =>
            CostPerCall.Of([.. Enumerable.Range(phase, 600).Select(call => 13 + (call % period == 0 && period > 2 ? dear : 0))]) is var cost
            && Math.Abs(cost.Mean - 13 - (period > 2 ? dear / (double)period : 0)) < 1e-6 && cost.Error < 1e-3);

    [Fact]
    public void A_dear_call_that_does_not_recur_is_left_out_and_named()
    {
        CostPerCall cost = CostPerCall.Of([.. Enumerable.Range(0, 600).Select(call => call is 40 or 500 ? 5000L : 13)]);
        Assert.Equal((13, 5000), (cost.Mean, cost.OneOff));
    }

    [Fact]
    public void An_allocation_in_every_16th_call_is_met()
    {
        int calls = 0;
        BudgetResult result =
            Assert.Throws<BudgetExceededException>(() => Budget.AllocatedBytes(0, () => ++calls % 16 == 0 ? new byte[1000] : null)).Result;
        Assert.Equal((64, 0, 1024), (result.Measured, result.Minimum, result.Maximum));
    }

    [Theory]
    [InlineData(3)]
    [InlineData(16)]
    [InlineData(150)]
    public void Work_in_some_calls_is_spread_over_all_and_the_dearest_is_shown(int period)
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        int calls = 0;
        var failure =
            Assert.Throws<BudgetExceededException>(() => Budget.Instructions(100, () => ++calls % period == 0 ? Work.Loop(20_000) : 0));

        BudgetResult result = failure.Result;
        Assert.InRange(result.Measured - result.Minimum, 100_000 / period, 170_000 / period);
        Assert.Contains(FormattableString.Invariant($"the dearest {result.Maximum:N0}"), failure.Message);
        Assert.Matches(@"Costliest methods:\n.*Work\.Loop", failure.Message);
    }

    [Fact]
    public void A_growing_list_costs_what_it_does_in_the_long_run()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        List<int> first = [], second = [];
        BudgetResult bytes = Budget.AllocatedBytes(16, () => first.Add(1));
        Assert.Equal(8, bytes.Measured);
        Assert.Contains("grow a collection", bytes.ToString());
        Budget.Instructions(30, () => second.Add(1));
    }

    [Theory]
    [InlineData(50)]
    [InlineData(110)]
    [InlineData(3000)]
    public void The_allocators_refills_do_not_move_a_figure(int count)
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        string[] words = [.. Enumerable.Repeat("word", count)];
        BudgetResult result = Budget.Instructions(Plenty, () => Array.ConvertAll(words, word => new char[word.Length * 8]));

        // A refill costs several hundred, and a call has one more or one fewer.
        Assert.InRange(result.Figures.Whole.High - result.Figures.Whole.Low, 300, long.MaxValue);
        Assert.InRange(result.Figures.Noise, 0, result.Measured / 400);
        Assert.Contains("allocator's refills", result.ToString());
    }

    [Fact]
    public void A_large_allocation_still_costs_instructions()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        Assert.InRange(Budget.Instructions(Plenty, () => new byte[50]).Measured, 10, 100);
        Assert.InRange(Budget.Instructions(Plenty, () => new byte[50_000]).Measured, 1000, 1100);
    }

    [Fact]
    public void An_action_that_collects_in_each_call_by_allocating_has_a_figure()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        BudgetResult result = Budget.Instructions(Plenty, () => (new byte[40 << 20], new byte[40 << 20], new byte[40 << 20]).Item1);
        Assert.InRange(result.Measured, 1000, 5000);
    }

    [Fact]
    public void Calls_that_keep_compiling_or_collecting_are_not_dropped_in_silence()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        int calls = 0;
        string Refusal(Action rare) => Assert.Throws<BudgetInconclusiveException>(() => Budget.Instructions(Plenty, () =>
        {
            if (++calls % 50 == 0)
                rare();
        })).Message;

        Assert.Contains("GC.Collect", Refusal(() => GC.Collect(0)));
        Assert.Contains("generating code", Refusal(() => Expression.Lambda<Action>(Expression.Empty()).Compile()()));
    }

    [Fact]
    public void A_stated_number_of_runs_is_kept() =>
        Assert.Equal(5, Budget.AllocatedBytes(100, () => new object(), new BudgetOptions { Runs = 5 }).Runs);
}
