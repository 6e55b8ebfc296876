using System.Diagnostics;
using PmcNet.Testing;

namespace PmcNet.Benchmarks;

internal static class BudgetSuite
{
    [Suite("budgets")]
    public static void Run()
    {
        foreach (var (name, tiered, limit, firstLimit) in new[] { ("by default", "1", 250, 1000), ("with the switch", "0", 50, 150) })
        {
            double[][] processes = [.. Enumerable.Range(0, 5)
                .Select(_ => ChildSuite.Run([], "budgets-timed", ("DOTNET_TieredCompilation", tiered), ("DOTNET_TieredPGO", "0")))];
            Race.AtMost($"a budget {name}, ms", Race.Median(processes.SelectMany(times => times.Skip(1))), limit);
            Race.AtMost($"a process's first budget {name}, ms", Race.Median(processes.Select(times => times[0])), firstLimit);
        }
    }

    [Suite("budgets-timed", IsChild = true)]
    public static void TimeBudgets()
    {
        int[] numbers = [.. Enumerable.Range(0, 100)];
        Func<int>[] actions =
        [
            () => numbers.Sum(), () => Array.BinarySearch(numbers, 77), () => numbers.Count(n => n % 2 == 0),
            () => string.Join(',', numbers).Length, () => numbers.Max(), () => numbers.Where(n => n > 50).ToList().Count,
            () => Array.IndexOf(numbers, 99), () => new HashSet<int>(numbers).Count, () => int.Parse("12345", provider: null),
            () => numbers.Aggregate(0, HashCode.Combine), () => "a b c".Split(' ').Length, () => numbers.AsSpan().Count(7),
        ];
        foreach (Func<int> action in actions)
        {
            long start = Stopwatch.GetTimestamp();
            Budget.Instructions(atMost: 1_000_000, action);
            Console.WriteLine(Stopwatch.GetElapsedTime(start).TotalMilliseconds);
        }
    }
}
