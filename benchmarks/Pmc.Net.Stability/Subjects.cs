using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.RegularExpressions;
using System.Threading.Channels;

namespace PmcNet.Stability;

/// <summary>An action that never changes.</summary>
/// <param name="Name">Its baseline's name.</param>
/// <param name="Prepare">Builds its input, and returns it.</param>
internal sealed record Subject(string Name, Func<Func<object?>> Prepare);

internal static class Subjects
{
    private static readonly int[] WordCounts = [5, 20, 50, 80, 110, 200, 1000, 20_000], ArraySizes = [100, 4000, 8100, 50_000, 200_000];

    public static IEnumerable<Subject> All =>
    [
        .. WordCounts.Select(count => new Subject($"join-{count}", () => Joining(count))),
        .. ArraySizes.Select(size => new Subject($"arrays-{size}", () => Allocating(size))),
        new("loop", () => () => Spin(2000) == 0 ? "" : null),
        new("copy", Copying), new("sort", Sorting), new("dictionary", Indexing), new("linq", Querying), new("builder", Building),
        new("regex", Matching), new("every-16th", Refilling), new("list-add", Appending), new("exception", Throwing),
        new("yield", () => Yielding), new("task-run", () => () => Task.Run(() => Spin(20_000))),
        new("when-all", () => () => Task.WhenAll(Enumerable.Range(0, 4).Select(_ => Task.Run(() => Spin(10_000))))),
        new("channel", () => Piping), new("completed", () => () => Completing()),
        .. Libraries.All,
    ];

    /// <summary>A few instructions for each step.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static long Spin(long steps)
    {
        long value = 1;
        for (long i = 0; i < steps; i++)
            value ^= value + i;
        return value;
    }

    public static string[] Words(int count) =>
        [.. Enumerable.Range(0, count).Select(i => "word" + i.ToString(CultureInfo.InvariantCulture))];

    private static Func<object?> Joining(int count)
    {
        string[] words = Words(count);
        return () => string.Join(",", words).ToUpperInvariant().Split(',');
    }

    private static Func<object?> Allocating(int size) => () =>
    {
        byte[][] arrays = new byte[10][];
        for (int i = 0; i < arrays.Length; i++)
            arrays[i] = new byte[size];
        return arrays;
    };

    private static Func<object?> Copying()
    {
        byte[] from = new byte[16 << 10], to = new byte[16 << 10];
        return () =>
        {
            from.CopyTo(to, 0);
            return to;
        };
    }

    private static Func<object?> Sorting()
    {
        int[] numbers = [.. Enumerable.Range(0, 1000).Select(i => i * 7919 % 1009)];
        return () => numbers.Order().ToArray();
    }

    private static Func<object?> Indexing()
    {
        string[] words = Words(500);
        return () => words.ToDictionary(word => word, word => word.Length);
    }

    private static Func<object?> Querying()
    {
        string[] words = Words(300);
        return () => words.Where(word => word.Length > 5).GroupBy(word => word[^1]).Select(group => group.Count()).ToList();
    }

    private static Func<object?> Building()
    {
        string[] words = Words(300);
        return () => words.Aggregate(new StringBuilder(), (text, word) => text.Append(word).Append(word.Length)).ToString();
    }

    private static Func<object?> Matching()
    {
        (var pattern, string text) = (new Regex(@"\w+[05]\b", RegexOptions.CultureInvariant), string.Join(' ', Words(100)));
        return () => pattern.Replace(text, "-");
    }

    private static Func<object?> Refilling()
    {
        int calls = 0;
        return () => ++calls % 16 == 0 && Spin(10_000) != 0 ? new byte[1024] : null;
    }

    private static Func<object?> Appending()
    {
        List<long> list = [];
        return () =>
        {
            list.Add(Spin(100));
            return null;
        };
    }

    private static Func<object?> Throwing() => () =>
    {
        try
        {
            return int.Parse("none", CultureInfo.InvariantCulture);
        }
        catch (FormatException e)
        {
            return e;
        }
    };

    private static async Task<long> Yielding()
    {
        await Task.Yield();
        return Spin(1600);
    }

    private static async Task<long> Completing() => await Task.FromResult(Spin(500)) + await ValueTask.FromResult(Spin(500));

    private static async Task<long> Piping()
    {
        var channel = Channel.CreateUnbounded<long>();
        Task writing = Task.Run(() => channel.Writer.TryWrite(Spin(20_000)));
        long value = await channel.Reader.ReadAsync();
        await writing;
        return value;
    }
}
