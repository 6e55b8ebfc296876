using System.Globalization;
using System.Text.RegularExpressions;
using Microsoft.EntityFrameworkCore;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

public sealed class ExplanationTests : IDisposable
{
    private readonly TemporaryDirectory _folder = new();
    private readonly Shop _shop = new();

    public ExplanationTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    private string Stored => Path.Combine(_folder.Path, "Tests.baselines");

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void The_changed_method_comes_first_with_its_line_its_calls_its_path_and_its_callers()
    {
        string message = Regress("sort", Workload.Of(() => _shop.Checkout()));

        AssertLeadsWith(message, "Shop.Validate(string[])", "the added sort");
        Assert.Matches(@"; 1 call, as before\n +> System\.Linq\.Enumerable\.Count\(", message);
        Assert.Matches(@"Their callers.*\n +\S+Shop\.Checkout\(\) at \S+Shop\.cs:\d+: \+[\d,]+ in all.*\n.*\.lambda\(\)", message);
        string page = File.ReadAllText(Regex.Match(message, "\nDifferential flame graph: (.*)\n").Groups[1].Value);
        Assert.Contains("Shop.Validate", page);
        Assert.Contains("\"before\":[[", page);
    }

    [Fact]
    public void It_comes_first_on_another_thread_too() => AssertLeadsWith(
        Regress("task", Workload.Of(() => Task.Run(_shop.Checkout))), "Shop.Validate(string[])", "the added sort");

    [Fact]
    public void An_extra_query_is_blamed_on_the_method_that_makes_it()
    {
        using var store = new Store();
        store.Database.OpenConnection();
        store.Database.EnsureCreated();
        store.Products.AddRange(Enumerable.Range(0, 20).Select(i => new Product { Stock = i % 7 }));
        store.SaveChanges();

        string message = Regress("query", Workload.Of(() => _shop.Restock(store)));
        AssertLeadsWith(message, "Shop.Restock(Store)", "the added query");
    }

    [Fact]
    public void A_baseline_of_version_1_still_matches_its_lambdas()
    {
        long steps = 1000;
        Measurement measured = Measure(Workload.Of(() =>
        {
            long sum = Work.Extra(3000);
            for (long i = 0; i < steps; i++)
                sum = sum * 31 + i;
            return sum;
        }));
        System.Reflection.MethodInfo lambda = measured.Workload.Method;
        MethodCount[] methods = [new($"{lambda.DeclaringType.FullName.Replace('+', '.')}.{lambda.Name}()", measured.Result.Measured)];
        BaselineFile.Record(Stored, new Baseline("old", Baseline.KeyOf(measured), 1000, new([], [], methods)));
        Assert.Contains("<>c__DisplayClass", File.ReadAllText(Stored));

        string message = Assert.Throws<BudgetExceededException>(() => Check("old").Apply(measured, default)).Message;
        Assert.Matches(@"Methods that grew.*\n.*Work\.Extra\(int\) \(new\)\n", message);
        Assert.DoesNotContain("lambda() (new)", message);
        AssertAddsUp(message);
    }

    private static Measurement Measure(Workload workload)
    {
        using var measurer = new Measurer("instructions", null);
        return measurer.Measure(workload)[0];
    }

    private static long Number(string text) => long.Parse(text, NumberStyles.Number, CultureInfo.InvariantCulture);

    private static void AssertAddsUp(string message) => Assert.Equal(
        Number(Regex.Match(message, @"excess: +([\d,]+)").Groups[1].Value),
        Regex.Matches(message, @"\n +([+-][\d,]+)  ").Sum(change => Number(change.Groups[1].Value)));

    private static void AssertLeadsWith(string message, string method, string comment)
    {
        string[] source = File.ReadAllLines(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Shop.cs"));
        int line = Array.FindIndex(source, text => text.EndsWith(comment, StringComparison.Ordinal)) + 1;
        Match first = Regex.Match(message, @"it calls:\n +\+([\d,]+)  PmcNet\.Testing\.Tests\.(.*) at (.*);");
        Assert.True((first.Groups[2].Value, first.Groups[3].Value) == (method, $"{Shop.SourceFile}:{line}"), message);
        Assert.True(Number(first.Groups[1].Value) > 0.8 * Number(Regex.Match(message, @"excess: +([\d,]+)").Groups[1].Value), message);
        AssertAddsUp(message);
        TestContext.Current.TestOutputHelper.WriteLine(message);
    }

    private BaselineCheck Check(string name) => new(name, Path.Combine(_folder.Path, "Tests.cs"), 1, tolerance: 0.2);

    /// <summary>Records a baseline, makes the change, and returns the failure's message.</summary>
    private string Regress(string name, Workload workload)
    {
        Check(name).Apply(Measure(workload), default);
        _shop.HasChanged = true;
        return Assert.Throws<BudgetExceededException>(() => Check(name).Apply(Measure(workload), default)).Message;
    }
}
