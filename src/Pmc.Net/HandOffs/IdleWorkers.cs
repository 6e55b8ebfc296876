using System.Diagnostics;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet.HandOffs;

/// <summary>
/// An idle worker spins before it blocks, and while it spins it takes work without a futex wake, so the hand-off cannot be detected. The
/// spin is short, but on a busy machine each of its yields can last a whole time slice.
/// </summary>
internal static class IdleWorkers
{
    private const long LongestSpinNanoseconds = 2_000_000;
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(1);

    /// <summary>Waits until each other thread that is runnable now has gone to sleep, or has used more CPU than a spin would.</summary>
    public static void AwaitAsleep()
    {
        if (!Platform.IsSupported)
            return;

        int self = Libc.GetThreadId();
        List<Runner> runners = [];
        foreach (int thread in ProcFiles.ThreadsOf(Environment.ProcessId))
        {
            if (thread != self && ProcFiles.IsRunnable(thread))
                runners.Add(new Runner(thread, ThreadClock.Of(thread)));
        }

        for (long start = Stopwatch.GetTimestamp(); runners.Count > 0 && Stopwatch.GetElapsedTime(start) < Patience;)
        {
            Thread.Sleep(1);
            runners.RemoveAll(runner =>
                !ProcFiles.IsRunnable(runner.Id) || ThreadClock.Of(runner.Id) - runner.CpuTime > LongestSpinNanoseconds);
        }
    }

    private sealed record Runner(int Id, long CpuTime);
}
