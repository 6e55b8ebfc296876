using System.Buffers.Binary;
using System.Buffers.Text;
using System.Globalization;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace PmcNet.Scenarios;

/// <summary>Varied managed work that neither allocates nor makes system calls, and does the same each time.</summary>
internal static class OracleWorkloads
{
    private const string Text = "The 3 quick brown foxes jumped over 12 lazy dogs, naïvely, on 2024-02-29 near Zürich.";

    private static readonly int[] Numbers = [.. Enumerable.Range(0, 150).Select(i => i * 7919 % 1009)];
    private static readonly int[] Scratch = new int[150];
    private static readonly byte[] Bytes = new byte[8192], OtherBytes = new byte[8192];
    private static readonly char[] Characters = new char[256];
    private static readonly string[] Words = Text.Split(' ');
    private static readonly string[] Slots = new string[32];
    private static readonly Dictionary<string, int> Lengths = Words.Distinct().ToDictionary(word => word, word => word.Length);
    private static readonly SortedSet<int> Tree = [.. Numbers];
    private static readonly PriorityQueue<int, int> Heap = new(256);
    private static readonly IComparable[] Boxes = [1, 2.5, "three", 4m, 5L];
    private static readonly Regex Interpreted = new(@"\d{4}-\d\d-\d\d"), Compiled = new(@"(\w+)ly\b", RegexOptions.Compiled);
    private static readonly StringBuilder Builder = new(512);
    private static readonly Func<int, int> Closure = x => x * Numbers[x % 100];
    private static readonly object Lock = new();

    public static (string Name, Func<long> Run)[] All { get; } =
    [
        ("multiply-add loop", () => Sum(1000, i => i * 31L + 7)),
        ("recursion", () => Fibonacci(14)),
        ("sort", () => { Numbers.CopyTo(Scratch, 0); Array.Sort(Scratch); return Scratch[75]; }),
        ("dictionary", () => Sum(Words.Length, i => Lengths[Words[i]])),
        ("tree", () => Sum(50, i => Tree.Contains(i * 13) ? 1 : 0)),
        ("heap", () => Sum(40, i => { Heap.Enqueue(i, Numbers[i]); return 0; }) + Sum(40, i => Heap.Dequeue() * i)),
        ("interface dispatch", () => Sum(25, i => Boxes[i % 5].CompareTo(Boxes[i % 5]) + 1)),
        ("delegates", () => Sum(200, i => Closure(i))),
        ("jump table", () => Sum(200, i => Switch(i + 1))),
        ("write barrier", () => Sum(200, i => (Slots[i % 32] = Words[i % Words.Length]).Length)),
        ("block copy and clear", () => { Array.Clear(OtherBytes); Bytes.CopyTo(OtherBytes, 0); return OtherBytes.Length; }),
        ("vector search", () => Bytes.AsSpan().IndexOf((byte)255) + Text.IndexOf("dogs", StringComparison.Ordinal)),
        ("vector arithmetic", () => Sum(8, i => Vector.Sum(new Vector<int>(Numbers, i * 16) * 3))),
        ("floating point and libm", () => Sum(40, i => (long)(1000 * (Math.Sin(i) + Math.Exp(i / 10.0) + Math.Pow(i, 1.5))))),
        ("decimal", () => Sum(10, i => (long)(123456.789m / (i + 7) * 100))),
        ("128-bit division", () => Sum(20, i => (long)(UInt128.MaxValue / new UInt128((ulong)i + 3, 11) % 1000))),
        ("format a double", () => Math.PI.TryFormat(Characters, out int written, "G17", CultureInfo.InvariantCulture) ? written : -1),
        ("parse a date", () => DateTime.ParseExact("2024-02-29 13:45", "yyyy-MM-dd HH:mm", CultureInfo.InvariantCulture).Ticks),
        ("UTF-8 and Base64", () => Base64.EncodeToUtf8(Bytes.AsSpan(0, Encoding.UTF8.GetBytes(Text, Bytes)), OtherBytes, out _,
            out int n) == 0 ? n : -1),
        ("string builder", () => Sum(30, i => (i == 0 ? Builder.Clear() : Builder).Append(i).Append(' ').Length)),
        ("regex, interpreted", () => Interpreted.IsMatch(Text) ? 1 : 0),
        ("regex, compiled", () => Compiled.IsMatch(Text) ? 1 : 0),
        ("JSON reader", ReadJson),
        ("locks and finally", () => Sum(20, i => { lock (Lock) { return BinaryPrimitives.ReverseEndianness(i); } })),
    ];

    private static long Sum(int count, Func<int, long> term)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += term(i);
        return sum;
    }

    private static long Fibonacci(int n) => n < 2 ? n : Fibonacci(n - 1) + Fibonacci(n - 2);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Switch(int i) => (i % 7) switch { 0 => i, 1 => i * i, 2 => -i, 3 => i >> 1, 4 => i ^ 85, 5 => i / 3, _ => 9 };

    private static long ReadJson()
    {
        var reader = new Utf8JsonReader("""{"a": [1, 2.5, true, null], "b": {"c": "d\u00e9"}}"""u8);
        long tokens = 0;
        while (reader.Read())
            tokens = tokens * 3 + (long)reader.TokenType;
        return tokens;
    }
}
