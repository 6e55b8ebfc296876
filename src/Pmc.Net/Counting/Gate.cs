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

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Wait()
    {
        SpinWait wait = default;
        while (Interlocked.Exchange(ref _held, 1) != 0)
            wait.SpinOnce();
    }
}
