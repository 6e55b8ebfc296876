using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.Runtime;
using System.Runtime.CompilerServices;

namespace PmcNet.Testing.Measuring;

/// <summary>
/// Detects when tiered compilation has finished with an action. A steady count does not show that, since unoptimised code is steady
/// too. Nor does an idle JIT, since other tests keep it busy. So a brand-new method, the canary, is called half as often as the action.
/// Methods are promoted in order, so once the canary has reached the last tier, every method of the action has too.
/// </summary>
internal sealed class TieringProbe
{
    private static readonly TimeSpan QuietEnough = TimeSpan.FromMilliseconds(350);
    private static int s_probes;

    private readonly Action[] _canaries;
    private readonly bool _startsOptimised;
    private long _compiled, _compiledAt;
    private int _calls, _promoted;

    private TieringProbe(params Action[] canaries)
    {
        _canaries = canaries;
        foreach (Action canary in canaries)
            _startsOptimised = IsOptimised(canary);
    }

    /// <summary>A probe to use at once. Its canary's first call starts the runtime's tiering delay, of 100 to 200 ms.</summary>
    public static TieringProbe Start() => new(NewCanary());

    /// <summary>
    /// A probe to use after one that starts now, so that both share a delay. If the action reaches a new method later, that starts another
    /// delay, in which nothing is promoted. So the first canary waits for that to end, and the second for the new method's promotion.
    /// </summary>
    public static TieringProbe KeepForLater() => new(NewCanary(), NewCanary());

    /// <summary>Called after each run of the action.</summary>
    public bool HasSettled()
    {
        // Two promotions take 30 calls each.
        const int FewestRuns = 100;
        if (!_startsOptimised)
            return ++_calls % 2 == 0 && IsOptimised(_canaries[_promoted]) && ++_promoted == _canaries.Length;

        // With quick JIT off, the canary starts optimised and shows nothing. Precompiled code is still promoted, so wait for an idle JIT.
        long compiled = JitInfo.GetCompiledMethodCount();
        if (compiled != _compiled)
            (_compiled, _compiledAt, _calls) = (compiled, Stopwatch.GetTimestamp(), 0);
        return ++_calls >= FewestRuns && Stopwatch.GetElapsedTime(_compiledAt) > QuietEnough;
    }

    /// <summary>Each instantiation over a new value type is a new method to the JIT. The type spells a serial number in binary.</summary>
    [UnconditionalSuppressMessage("AOT", "IL3050", Justification = "A probe is made only under tiered compilation, which needs the JIT.")]
    private static Action NewCanary()
    {
        Type unique = typeof(byte);
        for (int bits = Interlocked.Increment(ref s_probes); bits != 0; bits >>= 1)
            unique = typeof(ValueTuple<,>).MakeGenericType(unique, (bits & 1) == 0 ? typeof(byte) : typeof(sbyte));
        return ((ICanary)Activator.CreateInstance(typeof(Canary<>).MakeGenericType(unique))!).Allocate;
    }

    // Compiled once, so that the canary is never inlined into a caller.
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static bool IsOptimised(Action canary)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        canary();
        return GC.GetAllocatedBytesForCurrentThread() == before;
    }

    private interface ICanary
    {
        void Allocate();
    }

    private sealed class Canary<T> : ICanary
    {
        // Only optimised code drops the allocation.
        [MethodImpl(MethodImplOptions.NoInlining)]
        public void Allocate() => _ = new object();
    }
}
