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

    private readonly Action _canary = NewCanary();
    private readonly bool _startsOptimised;
    private long _compiled, _compiledAt;
    private int _calls;

    public TieringProbe() => _startsOptimised = IsOptimised();

    /// <summary>Called after each run of the action.</summary>
    public bool HasSettled()
    {
        // Two promotions take 30 calls each.
        const int FewestRuns = 100;
        if (!_startsOptimised)
            return ++_calls % 2 == 0 && IsOptimised();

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
    private bool IsOptimised()
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        _canary();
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
