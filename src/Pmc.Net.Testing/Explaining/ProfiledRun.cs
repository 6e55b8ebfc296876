using System.Runtime.CompilerServices;
using PmcNet.HandOffs;
using PmcNet.Perf;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Explaining;

/// <summary>Takes an exact profile of a run that costs what the measured runs did.</summary>
internal static class ProfiledRun
{
    private const int Attempts = 9;

    // The wrapper's instructions, and those that start and stop the profile.
    private const int Overhead = 100;

    private static readonly ProfileOptions OfFlow = new() { Scope = CountScope.AsyncFlow };
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    /// <summary>
    /// A collection or a refill of the allocator would be blamed for a difference, so the most typical of several runs is named.
    /// </summary>
    /// <exception cref="PmcException">There can be no exact profile here.</exception>
    /// <exception cref="InvalidOperationException">Another exact profile is recording the thread.</exception>
    public static Profile Of(Measurement measured)
    {
        (ExactRecorder? best, long least) = (null, long.MaxValue);
        try
        {
            for (int attempt = 0; attempt < Attempts && least > Overhead + measured.Result.Measured / 1000; attempt++)
            {
                measured.Workload.SetUp();
                var recorder =
                    (ExactRecorder)(measured.Result.Scope == CountScope.Thread ? OnThread(measured.Workload) : InFlow(measured.Workload));
                long distance = Math.Abs(recorder.Instructions - measured.Result.Measured);
                (distance < least ? best : recorder)?.Dispose();
                (best, least) = distance < least ? (recorder, distance) : (best, least);
            }

            return best!.Build();
        }
        finally
        {
            best?.Dispose();
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static Recorder OnThread(Workload workload)
    {
        using ProfileSession session = Profiler.StartExact();
        session.LeavesRecorder = true;
        workload.Invoke();
        session.Stop();
        workload.Finish()?.GetAwaiter().GetResult();
        return session.Recorder;
    }

    /// <summary>The profile stays open until the action's threads are done. This thread waits for them outside the flow.</summary>
    private static Recorder InFlow(Workload workload)
    {
        var watch = new HandOffWatch();
        ProfileSession? session = null;
        try
        {
            watch.Run(() =>
            {
                (session = Profiler.StartExact(OfFlow)).LeavesRecorder = true;
                workload.Invoke();
            });
            workload.Finish()?.GetAwaiter().GetResult();
            watch.AwaitEnd(Patience);
            session!.Stop();
            return session.Recorder;
        }
        finally
        {
            session?.Dispose();
        }
    }
}
