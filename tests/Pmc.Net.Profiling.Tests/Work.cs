using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace PmcNet.Profiling.Tests;

/// <summary>Three methods with the same loop, which cost 60, 30 and 10 parts.</summary>
internal static class Work
{
    private const MethodImplOptions Once = MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization;

    public static void RequireInstrumentation() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    public static void RequireSampling() => Assert.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);

    public static MethodCost Named(this Profile profile, string part) =>
        Assert.Single(profile.Methods, method => method.Name.Contains(part));

    [MethodImpl(Once)]
    public static long All(long steps) => Sixty(6 * steps) + Thirty(3 * steps) + Ten(steps);

    [MethodImpl(Once)]
    public static long Sixty(long steps) => Loop(steps);

    [MethodImpl(Once)]
    private static long Thirty(long steps) => Loop(steps);

    [MethodImpl(Once)]
    private static long Ten(long steps) => Loop(steps);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static long Loop(long steps)
    {
        long value = 1;
        for (long i = 0; i < steps; i++)
            value = value * 6364136223846793005 + i;
        return value;
    }
}
