using System.Diagnostics;
using System.Runtime;
using System.Runtime.CompilerServices;

namespace PmcNet.Testing.Measuring;

/// <summary>
/// Tells when tiered compilation is done with the code that runs beside it. A steady count cannot, since unoptimised code is
/// steady too, and nor can a quiet JIT, since other tests keep it busy and postpone all promotions. But methods are promoted
/// in turn: once a brand-new method that is called less often has reached the last tier, so has every method of the action.
/// </summary>
internal sealed class TieringProbe
{
    private static readonly TimeSpan QuietEnough = TimeSpan.FromMilliseconds(350);
    private static int s_probes;

    private readonly Action _canary = NewCanary();
    private readonly bool _startsOptimised;
    private long _compiled, _compiledAt;
    private int _calls;

    public TieringProbe() => _startsOptimised = IsOptimised();

    /// <summary>Whether the runtime compiles methods more than once.</summary>
    public static bool IsTiered { get; } = IsOn("TieredCompilation");

    /// <summary>Whether the last tier's code depends on what this process happened to sample.</summary>
    public static bool UsesProfiles { get; } = IsTiered && IsOn("TieredPGO");

    /// <summary>Called after each run of the action.</summary>
    public bool HasSettled()
    {
        // Two promotions take 30 calls each.
        const int FewestRuns = 100;
        if (!_startsOptimised)
            return ++_calls % 2 == 0 && IsOptimised();

        // Without quick compilation only precompiled code is promoted, which the canary is not.
        long compiled = JitInfo.GetCompiledMethodCount();
        if (compiled != _compiled)
            (_compiled, _compiledAt, _calls) = (compiled, Stopwatch.GetTimestamp(), 0);
        return ++_calls >= FewestRuns && Stopwatch.GetElapsedTime(_compiledAt) > QuietEnough;
    }

    private static bool IsOn(string setting) =>
        (Environment.GetEnvironmentVariable("DOTNET_" + setting) ?? Environment.GetEnvironmentVariable("COMPlus_" + setting))
        is { Length: > 0 } text
            ? text != "0"
            : !AppContext.TryGetSwitch("System.Runtime." + setting, out bool enabled) || enabled;

    /// <summary>Each instantiation over a new value type is a new method to the JIT. The type spells a serial number in binary.</summary>
    private static Action NewCanary()
    {
        Type unique = typeof(byte);
        for (int bits = Interlocked.Increment(ref s_probes); bits != 0; bits >>= 1)
            unique = typeof(ValueTuple<,>).MakeGenericType(unique, (bits & 1) == 0 ? typeof(byte) : typeof(sbyte));
        return ((ICanary)Activator.CreateInstance(typeof(Canary<>).MakeGenericType(unique))!).Sing;
    }

    // Compiled once, so that the canary is never inlined into a caller.
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private bool IsOptimised()
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        _canary();
        return GC.GetAllocatedBytesForCurrentThread() == before;
    }

    private interface ICanary
    {
        void Sing();
    }

    private sealed class Canary<T> : ICanary
        where T : struct
    {
        // Only optimised code drops the allocation.
        [MethodImpl(MethodImplOptions.NoInlining)]
        public void Sing() => _ = new object();
    }
}
