using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>A non-reentrant spin lock. Uncontended it has a fixed cost, so it may be on the <see cref="CalibratedPath"/>.</summary>
internal struct FixedCostLock
{
    private int _held;

    [MethodImpl(CalibratedPath.Inlined)]
    public void Enter()
    {
        if (Interlocked.Exchange(ref _held, 1) != 0)
            Wait();
    }

    [MethodImpl(CalibratedPath.Inlined)]
    public void Exit() => Volatile.Write(ref _held, 0);

    /// <summary>Enters for the length of a <c>using</c> statement, so that no exception leaves the lock held.</summary>
    [UnscopedRef]
    [MethodImpl(CalibratedPath.Inlined)]
    public Holder Hold()
    {
        Enter();
        return new Holder(ref this);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Wait()
    {
        SpinWait wait = default;
        while (Interlocked.Exchange(ref _held, 1) != 0)
            wait.SpinOnce();
    }

    public readonly ref struct Holder
    {
        private readonly ref FixedCostLock _lock;

        [MethodImpl(CalibratedPath.Inlined)]
        public Holder(ref FixedCostLock held) => _lock = ref held;

        [MethodImpl(CalibratedPath.Inlined)]
        public void Dispose() => _lock.Exit();
    }
}
