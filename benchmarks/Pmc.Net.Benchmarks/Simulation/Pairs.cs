using System.Globalization;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Text;

namespace PmcNet.Benchmarks;

/// <summary>Pairs of programs that do like things in different ways. None was used to fit the model's weights.</summary>
internal static class Pairs
{
    private const int Mi = 1 << 20;

    public static (string Name, Func<(Func<long> First, Func<long> Second)> Create)[] All { get; } =
    [
        // The order of memory.
        ("matrix 2048: rows, columns", () => With(Data.Filled(4 * Mi, 1), m => Sum(m, 2048, 2048, 1), m => Sum(m, 2048, 1, 2048))),
        ("matrix 512: rows, columns", () => With(Data.Filled(Mi / 4, 1), m => Sum(m, 512, 512, 1), m => Sum(m, 512, 1, 512))),
        ("multiply 256: ikj, ijk", () => With(Data.Filled(3 << 16, 1.0), m => Multiply(m, true), m => Multiply(m, false))),
        ("transpose 1024: tiled, plain", () => With(Data.Filled(2 * Mi, 1), m => Transpose(m, 8), m => Transpose(m, 1024))),
        ("histogram: 4 KiB, 64 MiB", () =>
            Each(bins => (new int[bins], Data.Random(Mi / 2, bins)), 1024, 16 * Mi, x => Count(x.Item1, x.Item2))),
        ("search: sorted keys, random", () =>
            Each(isSorted => Searches(isSorted), true, false, x => x.Keys.Sum(k => (long)Array.BinarySearch(x.Table, k)))),

        // The layout of data.
        ("one field: arrays, structs", () =>
            With((A: Data.Filled(Mi, 1L), S: Data.Filled(Mi, new Wide { Value = 1 })), x => Sum(x.A), x => Sum(x.S))),
        ("sum: array, linked list", () =>
            With((A: Data.Filled(Mi / 4, 1L), L: new LinkedList<long>(new long[Mi / 4])), x => Sum(x.A), x => Sum(x.L))),
        ("objects: in order, shuffled", () => Each(Boxes, false, true, Sum)),
        ("dictionary: 1k keys, 2M", () => Each(Lookups, 1000, 2 * Mi, x => Look(x.Table, x.Keys))),

        // Predictability.
        ("filter: sorted, random", () => Each(isSorted => Order(Data.Random(200_000, 256), isSorted), true, false, Filter)),
        ("filter: branch-free, branch", () => With(Data.Random(200_000, 256), FilterWithoutBranch, Filter)),
        ("virtual calls: grouped, mixed", () => Each(Shapes, true, false, Areas)),
        ("switch: cyclic, random", () =>
            Each(x => x, [.. Enumerable.Range(0, 200_000).Select(i => i % 6)], Data.Random(200_000, 6), Interpret)),
        ("Array.Sort: sorted, random", () => Each(isSorted => Order(Data.Random(50_000, Mi), isSorted), true, false, Sort)),

        // The size of a copy.
        ("copy: 64 KiB, 256 KiB", () => With(Data.Filled(Mi, (byte)1), b => Copy(b, 64 << 10), b => Copy(b, 256 << 10))),
        ("copy: 4 KiB, 8 MiB", () => With(Data.Filled(16 * Mi, (byte)1), b => Copy(b, 4 << 10), b => Copy(b, 8 * Mi))),
        ("clear: 16 KiB, 1 MiB", () => With(Data.Filled(Mi, (byte)1), b => Clear(b, 16 << 10), b => Clear(b, Mi))),

        // Arithmetic.
        ("remainder: mask, division", () => With(Data.Random(100_000, Mi), n => Masked(n, 1023), n => Divided(n, 1021))),
        ("doubles: multiply, divide", () => With(Data.Filled(4000, 3.0), d => Scale(d, false), d => Scale(d, true))),
        ("increment: plain, interlocked", () => With(new int[64], c => Increment(c, false), c => Increment(c, true))),
        ("sum: vectors, scalars", () => With(Data.Filled(8000, 1L), Vectorised, Sum)),
        ("money: long, decimal", () => With(Data.Random(20_000, 1000), n => Masked(n, -1), Decimals)),

        // Plain work.
        ("sum: loop, LINQ", () => With(Data.Filled(50_000, 1L), Sum, n => n.Where(x => x > 0).Select(x => x + 1).Sum())),
        ("text: builder, concatenation", () => With(500, Build, Concatenate)),
        ("find: set, list", () => With((S: Data.Random(300, Mi).Select(Text).ToHashSet(), L: Data.Random(300, Mi).Select(Text).ToList()),
            x => x.L.Count(x.S.Contains), x => x.L.Count(x.L.Contains))),
    ];

    private static (Func<long>, Func<long>) With<T>(T input, Func<T, long> first, Func<T, long> second) =>
        (() => first(input), () => second(input));

    private static (Func<long>, Func<long>) Each<TKind, T>(Func<TKind, T> create, TKind first, TKind second, Func<T, long> work)
    {
        (T one, T other) = (create(first), create(second));
        return (() => work(one), () => work(other));
    }

    private static string Text(int number) => number.ToString(CultureInfo.InvariantCulture);

    private static int[] Order(int[] numbers, bool isSorted) => isSorted ? [.. numbers.Order()] : numbers;

    private static (int[] Table, int[] Keys) Searches(bool isSorted) =>
        ([.. Enumerable.Range(0, Mi)], Order(Data.Random(30_000, Mi), isSorted));

    private static StrongBox<long>[] Boxes(bool isShuffled) =>
        Enumerable.Range(0, 2 * Mi).Select(i => new StrongBox<long>(i)).ToArray() is var boxes && isShuffled ? Data.Shuffled(boxes) : boxes;

    private static (Dictionary<int, int> Table, int[] Keys) Lookups(int size) =>
        (Enumerable.Range(0, size).ToDictionary(key => key), Data.Random(200_000, size));

    private static Shape[] Shapes(bool isGrouped) => Array.ConvertAll(
        Order(Data.Random(100_000, 3), isGrouped), kind => kind == 0 ? Square.One : kind == 1 ? Circle.One : (Shape)Line.One);

    private static long Sum(int[] cells, int side, int outerStep, int innerStep)
    {
        long sum = 0;
        for (int i = 0; i < side; i++)
        {
            for (int j = 0; j < side; j++)
                sum += cells[i * outerStep + j * innerStep];
        }

        return sum;
    }

    private static long Multiply(double[] all, bool byRows)
    {
        const int Side = 256, Right = Side * Side, Product = 2 * Right;
        for (int i = 0; i < 32; i++)
        {
            for (int outer = 0; outer < Side; outer++)
            {
                for (int inner = 0; inner < Side && byRows; inner++)
                    all[Product + i * Side + inner] += all[i * Side + outer] * all[Right + outer * Side + inner];
                for (int inner = 0; inner < Side && !byRows; inner++)
                    all[Product + i * Side + outer] += all[i * Side + inner] * all[Right + inner * Side + outer];
            }
        }

        return 0;
    }

    private static long Transpose(int[] both, int tile)
    {
        const int Side = 1024;
        for (int left = 0; left < Side; left += tile)
        {
            for (int row = 0; row < Side; row++)
            {
                for (int column = left; column < left + tile; column++)
                    both[Mi + column * Side + row] = both[row * Side + column];
            }
        }

        return 0;
    }

    private static long Count(int[] bins, int[] values)
    {
        foreach (int value in values)
            bins[value]++;
        return 0;
    }

    private static long Sum(long[] values)
    {
        long sum = 0;
        foreach (long value in values)
            sum += value;
        return sum;
    }

    private static long Sum(Wide[] values)
    {
        long sum = 0;
        for (int i = 0; i < values.Length; i++)
            sum += values[i].Value;
        return sum;
    }

    private static long Sum(LinkedList<long> values)
    {
        long sum = 0;
        for (LinkedListNode<long>? node = values.First; node is not null; node = node.Next)
            sum += node.Value;
        return sum;
    }

    private static long Sum(StrongBox<long>[] boxes)
    {
        long sum = 0;
        foreach (StrongBox<long> box in boxes)
            sum += box.Value;
        return sum;
    }

    private static long Look(Dictionary<int, int> table, int[] keys)
    {
        long sum = 0;
        foreach (int key in keys)
            sum += table[key];
        return sum;
    }

    private static long Filter(int[] values)
    {
        long sum = 0;
        foreach (int value in values)
        {
            if (value >= 128)
                sum += value;
        }

        return sum;
    }

    private static long FilterWithoutBranch(int[] values)
    {
        long sum = 0;
        foreach (int value in values)
            sum += value & (127 - value) >> 31;
        return sum;
    }

    private static long Areas(Shape[] shapes)
    {
        long sum = 0;
        foreach (Shape shape in shapes)
            sum += shape.Area(sum);
        return sum;
    }

    private static long Interpret(int[] program)
    {
        long value = 1;
        foreach (int operation in program)
            value = operation switch { 0 => value + 1, 1 => value ^ 5, 2 => value << 1, 3 => value - 7, 4 => ~value, _ => value >> 1 };
        return value;
    }

    private static long Sort(int[] numbers)
    {
        int[] copy = [.. numbers];
        Array.Sort(copy);
        return copy[0];
    }

    private static long Copy(byte[] both, int bytes)
    {
        both.AsSpan(0, bytes).CopyTo(both.AsSpan(both.Length / 2));
        return 0;
    }

    private static long Clear(byte[] all, int bytes)
    {
        all.AsSpan(0, bytes).Clear();
        return 0;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Masked(int[] numbers, int mask)
    {
        long sum = 0;
        foreach (int number in numbers)
            sum += number & mask;
        return sum;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Divided(int[] numbers, int divisor)
    {
        long sum = 0;
        foreach (int number in numbers)
            sum += number % divisor;
        return sum;
    }

    private static long Scale(double[] values, bool divides)
    {
        for (int i = 1; i < values.Length && divides; i += 2)
            values[i] = 7 / values[i - 1];
        for (int i = 1; i < values.Length && !divides; i += 2)
            values[i] = 7 * values[i - 1];
        return 0;
    }

    private static long Increment(int[] counters, bool isAtomic)
    {
        for (int i = 0; i < 50_000 && isAtomic; i++)
            Interlocked.Increment(ref counters[i & 63]);
        for (int i = 0; i < 50_000 && !isAtomic; i++)
            counters[i & 63]++;
        return 0;
    }

    private static long Vectorised(long[] values)
    {
        Vector<long> sums = default;
        foreach (Vector<long> some in System.Runtime.InteropServices.MemoryMarshal.Cast<long, Vector<long>>(values))
            sums += some;
        return Vector.Sum(sums);
    }

    private static long Decimals(int[] prices)
    {
        decimal sum = 0;
        foreach (int price in prices)
            sum += price * 1.19m;
        return (long)sum;
    }

    private static long Build(int words)
    {
        var text = new StringBuilder();
        for (int i = 0; i < words; i++)
            text.Append("word, ");
        return text.ToString().Length;
    }

    private static long Concatenate(int words)
    {
        string text = "";
        for (int i = 0; i < words; i++)
            text += "word, ";
        return text.Length;
    }

    [System.Runtime.InteropServices.StructLayout(System.Runtime.InteropServices.LayoutKind.Sequential, Size = 64)]
    private struct Wide
    {
        public long Value;
    }

    private abstract class Shape
    {
        public abstract long Area(long size);
    }

    private sealed class Square : Shape
    {
        public static readonly Square One = new();

        public override long Area(long size) => size & 3;
    }

    private sealed class Circle : Shape
    {
        public static readonly Circle One = new();

        public override long Area(long size) => size & 5;
    }

    private sealed class Line : Shape
    {
        public static readonly Line One = new();

        public override long Area(long size) => 1;
    }
}
