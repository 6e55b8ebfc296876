using PmcNet.Counting;
using PmcNet.Machines;
using PmcNet.Sampling;

namespace PmcNet.Profiling.Recording;

/// <summary>What recorders need to know of a target. A null one is this process.</summary>
internal static class Targets
{
    /// <summary>The processes that are known before anything has been recorded.</summary>
    public static int[] ProcessesOf(CountTarget? target) => target switch
    {
        null => [Environment.ProcessId],
        { Kind: TargetKind.Processes or TargetKind.Threads or TargetKind.Command } => Tasks.ProcessesOf(target),
        _ => [],
    };

    /// <summary>The threads that it has now, if they are known.</summary>
    public static IEnumerable<int> ThreadsOf(CountTarget? target) =>
        target is { Kind: TargetKind.Threads } ? target.Ids : ProcessesOf(target).SelectMany(ProcFiles.ThreadsOf);

    /// <summary>A thread that left the recorded CPUs for another would seem to wait.</summary>
    public static void RequireAllSwitches(CountTarget? target)
    {
        if (target is { FollowsThreads: false, IsWholeSystem: false })
            throw new ArgumentException("Waits are followed for threads, processes or the whole system, and not for some CPUs or cgroups.");
    }

    /// <summary>Completes when the target has ended. It is for recorders that have no sampling session to tell them.</summary>
    /// <param name="target">What is recorded.</param>
    /// <param name="hasStopped">Whether the recorder has.</param>
    public static async Task EndOf(CountTarget? target, Func<bool> hasStopped)
    {
        const int PollMilliseconds = 25;
        while (!hasStopped() && (target is null || !Tasks.HasEnded(target)))
            await Task.Delay(PollMilliseconds).ConfigureAwait(false);
    }
}
