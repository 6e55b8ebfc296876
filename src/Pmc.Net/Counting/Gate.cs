using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Counting;

/// <summary>A spin lock, not re-entrant, whose uncontended path has a fixed length and so may lie in the <see cref="Window"/>.</summary>
internal struct Gate
{
    private int _held;

    [MethodImpl(Window.Inlined)]
    public void Enter()
    {
        if (Interlocked.Exchange(ref _held, 1) != 0)
            Wait();
    }

    [MethodImpl(Window.Inlined)]
    public void Exit() => Volatile.Write(ref _held, 0);

    /// <summary>Enters for the length of a <c>using</c> statement, so that no exception leaves the lock held.</summary>
    [UnscopedRef]
    [MethodImpl(Window.Inlined)]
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
        private readonly ref Gate _gate;

        [MethodImpl(Window.Inlined)]
        public Holder(ref Gate gate) => _gate = ref gate;

        [MethodImpl(Window.Inlined)]
        public void Dispose() => _gate.Exit();
    }
}
