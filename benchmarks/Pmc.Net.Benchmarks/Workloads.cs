using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text.Json;

namespace PmcNet.Benchmarks;

/// <summary>Five kinds of work, from the easiest for a translator to the hardest.</summary>
internal static class Workloads
{
    private static readonly int[] Unsorted = RandomNumbers(500_000);
    private static readonly string[] Keys =
        [.. RandomNumbers(300_000).Select(number => "key" + number.ToString(CultureInfo.InvariantCulture))];
    private static readonly Order[] Orders =
        [.. Enumerable.Range(0, 30_000).Select(i => new Order(i, Keys[i], i * 1.25, [i, i + 1, i + 2]))];

    public static (string Name, Func<long> Run)[] All { get; } =
    [
        ("multiply-add loop, 50M steps", () => MultiplyAdd(50_000_000)),
        ("recursive Fibonacci(33)", () => Fibonacci(33)),
        ("Array.Sort, 500k ints", Sort),
        ("300k string keys, then LINQ", DictionaryAndLinq),
        ("JSON round trip, 30k records", () => JsonSerializer.Deserialize<Order[]>(JsonSerializer.Serialize(Orders))!.Length),
    ];

    private static int[] RandomNumbers(int count)
    {
        var random = new Random(1);
        return [.. Enumerable.Range(0, count).Select(_ => random.Next())];
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long MultiplyAdd(int steps)
    {
        long value = 1;
        for (int i = 0; i < steps; i++)
            value = value * 6364136223846793005 + i;
        return value;
    }

    private static long Fibonacci(int n) => n < 2 ? n : Fibonacci(n - 1) + Fibonacci(n - 2);

    private static long Sort()
    {
        int[] numbers = [.. Unsorted];
        Array.Sort(numbers);
        return numbers[0];
    }

    private static long DictionaryAndLinq()
    {
        Dictionary<string, int> positions = [];
        for (int i = 0; i < Keys.Length; i++)
            positions[Keys[i]] = i;
        return positions.Where(pair => pair.Value % 3 == 0).GroupBy(pair => pair.Key.Length)
            .Sum(group => group.Sum(pair => (long)pair.Value));
    }

    private sealed record Order(int Id, string Customer, double Total, int[] Items);
}
