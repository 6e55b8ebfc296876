using System.Runtime.CompilerServices;

[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace PmcNet.Testing.Tests;

internal static class Work
{
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static long Loop(int steps)
    {
        long value = 1;
        for (int i = 0; i < steps; i++)
            value = value * 31 + i;
        return value;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public static long Extra(int steps)
    {
        long value = 1;
        for (int i = 0; i < steps; i++)
            value ^= value << 3;
        return value;
    }
}
