using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace PmcNet.Benchmarks;

/// <summary>The programs on which the model's weights were fitted. In each, one or two weights make most of the cost.</summary>
internal static class Kernels
{
    public const int Steps = 1 << 18;

    private const int Ki = 1 << 10, Mi = 1 << 20;

    public static (string Name, Func<Func<long>> Create)[] All { get; } =
    [
        ("simple", () => () => Mixing(1, 2)), ("multiply", () => () => Hashing(3, 5)), ("floating point", () => () => Polynomial(0.5)),
        ("divide", () => () => Digits(10)), ("square root", () => () => Roots(2)), ("locked", () => Locking),
        ("calls", () => () => Calling(1)),
        ("system calls", () => Asking), ("mispredictions", () => Guessing), ("rep", () => Repeating(new byte[16 * Ki])),
        ("L2, chased", () => Chasing(64 * Ki)), ("L2, apart", () => Picking(64 * Ki)), ("L2, streamed", () => Streaming(64 * Ki)),
        ("LLC, chased", () => Chasing(Mi)), ("LLC, apart", () => Picking(Mi)), ("LLC, streamed", () => Streaming(Mi)),
        ("memory, chased", () => Chasing(64 * Mi)), ("memory, apart", () => Picking(64 * Mi)),
        ("memory, streamed", () => Streaming(64 * Mi)),
    ];

    /// <summary>Each step waits for a multiplication, which takes three cycles on every current x64 core.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static long ThreeCyclesEach(long value)
    {
        for (int i = 0; i < Steps; i++)
            value *= value;
        return value;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Mixing(long one, long other)
    {
        for (long i = 0; i < Steps; i++)
            (one, other) = (one + (i ^ i >> 3), other ^ (i + 7 & 0xFF));
        return one + other;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Hashing(long one, long factor)
    {
        for (long i = 0; i < Steps; i++)
            one = one * factor + i * i;
        return one;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Polynomial(double x)
    {
        double sum = 0;
        for (int i = 0; i < Steps; i++)
            sum += (i * x + 3) * x + 1;
        return (long)sum;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Digits(long radix)
    {
        long sum = 0;
        for (long i = 0; i < Steps; i++)
            sum += (i << 20) / radix;
        return sum;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Roots(double start)
    {
        double sum = 0;
        for (int i = 0; i < Steps; i++)
            sum += Math.Sqrt(start + i);
        return (long)sum;
    }

    private static long Locking()
    {
        long[] word = [0];
        for (int i = 0; i < Steps; i++)
            Interlocked.CompareExchange(ref word[0], i + 1, i);
        return word[0];
    }

    private static long Calling(long value)
    {
        [MethodImpl(MethodImplOptions.NoInlining)]
        static long Next(long number) => number + 1;

        for (int i = 0; i < Steps; i++)
            value = Next(value);
        return value;
    }

    private static long Asking()
    {
        long sum = 0;
        for (int i = 0; i < Steps / 64; i++)
            sum += getppid();
        return sum;
    }

    private static long Guessing()
    {
        (ulong random, long sum) = (1, 0);
        for (int i = 0; i < Steps; i++)
        {
            random = random * 6364136223846793005 + 1;
            if ((long)random < 0)
                sum += i;
        }

        return sum;
    }

    private static Func<long> Repeating(byte[] both) => () =>
    {
        for (int i = 0; i < 100; i++)
            Buffer.BlockCopy(both, 0, both, 8 * Ki, 6000);
        return 0;
    };

    private static Func<long> Chasing(int count)
    {
        int[] next = Data.Cycle(count, stride: 16, isRandom: true);
        int at = 0;
        return () =>
        {
            int here = at;
            for (int i = 0; i < Steps; i++)
                here = next[here];
            return at = here;
        };
    }

    private static Func<long> Picking(int count)
    {
        int[] cells = Data.Filled(count, 1);
        ulong seed = 1;
        return () =>
        {
            (long sum, ulong random) = (0, seed);
            for (int i = 0; i < Steps; i++)
                sum += cells[(int)((random = random * 5 + 0x9E3779B97F4A7C15) >> 33) & (count - 1)];
            seed = random;
            return sum;
        };
    }

    private static Func<long> Streaming(int count)
    {
        int[] cells = Data.Filled(count, 1);
        int at = 0;
        return () =>
        {
            long sum = 0;
            for (int i = 0, here = at; i < Steps; i++, here = here + 16 & (count - 1))
                sum += cells[here];
            at = at + 16 * Steps & (count - 1);
            return sum;
        };
    }

    [DllImport("libc")]
    private static extern int getppid();
}
