namespace PmcNet.Counting;

/// <summary>Held while a target uses the PMU. Meanwhile every thread disables its idle hardware groups.</summary>
internal sealed class PmuClaim : IDisposable
{
    private static int s_held;

    private int _released;

    public PmuClaim()
    {
        Interlocked.Increment(ref s_held);
        foreach (CountingThread thread in ThreadRegistry.Snapshot())
            thread.DisputeCoreCounters(except: null);
    }

    public static bool IsHeld => Volatile.Read(ref s_held) > 0;

    public void Dispose()
    {
        if (Interlocked.Exchange(ref _released, 1) == 0)
            Interlocked.Decrement(ref s_held);
    }
}
