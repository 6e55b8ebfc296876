using System.Globalization;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace PmcNet.Testing.Tests;

/// <summary>Five budgets in fresh processes, alone and in a parallel test run. PMC_STABILITY_RUNS sets how many of each kind.</summary>
public class StabilityTests(ITestOutputHelper output)
{
    private const double Margin = 1.015;

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Verdicts_repeat_and_a_three_percent_regression_is_caught(bool deterministic)
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        int runs = int.Parse(Environment.GetEnvironmentVariable("PMC_STABILITY_RUNS") ?? "1", CultureInfo.InvariantCulture);
        var byBudget = Enumerable.Range(0, 2 * runs).SelectMany(run => RunProcess(deterministic, inParallel: run % 2 == 1))
            .GroupBy(row => row.Name).ToList();

        foreach (var budget in byBudget)
        {
            long least = budget.Min(row => row.Count), most = budget.Max(row => row.Count);
            output.WriteLine(string.Create(
                CultureInfo.InvariantCulture,
                $"{budget.Key}: {least:N0} to {most:N0} ({100.0 * (most - least) / least:F3}%); regressed, "
                + $"at least {100.0 * budget.Min(row => row.Regressed) / most - 100:F2}% more"));
        }

        Assert.Equal(5, byBudget.Count);
        Assert.All(byBudget, budget =>
        {
            Assert.Equal(2 * runs, budget.Count());
            double limit = budget.First().Count * Margin;
            Assert.All(budget, row => Assert.InRange(limit, row.Count, row.Regressed - 1));
            if (budget.Key is nameof(PlainLoop) or nameof(Sort))
                Assert.InRange(budget.Max(row => row.Count), 0, budget.Min(row => row.Count) * (deterministic ? 1 : 1.01));
        });
    }

    private static IEnumerable<(string Name, long Count, long Regressed)> RunProcess(bool deterministic, bool inParallel)
    {
        // The settings that the package gives a project, with and without its switch.
        ChildResult result = ChildProcess.Run(
            "dotnet",
            [typeof(StabilityTests).Assembly.Location, "-explicit", "only", "-class", "*StabilityTests+*",
                "-parallel", inParallel ? "collections" : "none", "-maxThreads", "6"],
            [new("DOTNET_TieredCompilation", deterministic ? "0" : "1"), new("DOTNET_TieredPGO", "0"), new(
                "PMC_TEST_NOISE", inParallel ? "1" : "")]);
        Assert.True(result.ExitCode == 0, result.ToString());
        return Regex.Matches(result.Output, @"counted (\w+) (\d+) (\d+)").Select(row =>
            (row.Groups[1].Value, long.Parse(row.Groups[2].Value, CultureInfo.InvariantCulture), long.Parse(
                row.Groups[3].Value, CultureInfo.InvariantCulture)));
    }

    /// <summary>Measures the work at its size, and 3% larger.</summary>
    public abstract class Subject
    {
        private static int s_finished;

        public static bool AreAllFinished => Volatile.Read(ref s_finished) == 5;

        [Fact(Explicit = true)]
        public void Counts()
        {
            try
            {
                Console.WriteLine(
                    FormattableString.Invariant($"counted {GetType().Name} {Measure(1000).Measured} {Measure(1030).Measured}"));
            }
            finally
            {
                Interlocked.Increment(ref s_finished);
            }
        }

        protected static int[] Numbers(int size) => [.. Enumerable.Range(0, size).Select(i => (int)(i * 2654435761u >> 8))];

        protected abstract BudgetResult Measure(int size);
    }

    public class PlainLoop : Subject
    {
        protected override BudgetResult Measure(int size) => Budget.Instructions(long.MaxValue, () => Work.Loop(size * 10));
    }

    public class Sort : Subject
    {
        // The same numbers in each part, or the luck of the pivots would outweigh three percent.
        protected override BudgetResult Measure(int size) => Budget.Instructions(
            long.MaxValue, () => Enumerable.Range(0, size / 10).Select(_ => Numbers(100)).ToArray(),
            parts => Array.ForEach(parts, Array.Sort));
    }

    public class StringKeys : Subject
    {
        protected override BudgetResult Measure(int size)
        {
            string[] keys = [.. Numbers(size).Select(number => "key" + number.ToString("D8", CultureInfo.InvariantCulture))];
            return Budget.Instructions(long.MaxValue, () =>
            {
                var positions = new Dictionary<string, int>(1500);
                foreach (string key in keys)
                    positions[key] = positions.Count;
                return keys.Sum(key => positions[key]);
            });
        }
    }

    public class Json : Subject
    {
        protected override BudgetResult Measure(int size)
        {
            Row[] rows = [.. Enumerable.Range(0, size / 10).Select(i => new Row(1000 + i, "name", [i % 10, 2, 3]))];
            return Budget.Instructions(long.MaxValue, () => JsonSerializer.Deserialize<Row[]>(JsonSerializer.SerializeToUtf8Bytes(rows)));
        }

        private sealed record Row(int Id, string Name, int[] Items);
    }

    public class Linq : Subject
    {
        protected override BudgetResult Measure(int size)
        {
            int[] numbers = [.. Enumerable.Range(0, size * 5)];
            return Budget.Instructions(
                long.MaxValue, () => numbers.Where(n => n % 3 != 0).Select(n => (long)n * n).Aggregate(0L, (sum, square) => sum ^ square));
        }
    }

    /// <summary>Keeps a core busy as other tests would: it allocates, and now and then runs code that has never run.</summary>
    public class Noise
    {
        [Fact(Explicit = true)]
        public void Runs_beside_the_others()
        {
            Assert.SkipUnless(Environment.GetEnvironmentVariable("PMC_TEST_NOISE") == "1", "It runs only beside the five budgets.");
            Type type = typeof(int);
            var clock = System.Diagnostics.Stopwatch.StartNew();
            for (int round = 0; !Subject.AreAllFinished && clock.Elapsed.TotalSeconds < 120; round++)
            {
                if (round % 500 == 0 && round < 20_000)
                    Assert.NotEmpty(Activator.CreateInstance(type = typeof(ValueTuple<>).MakeGenericType(type)).ToString());
                Assert.NotEmpty(Enumerable.Range(0, 500).Select(n => n.ToString(CultureInfo.InvariantCulture)).OrderDescending().ToList());
            }
        }
    }
}
