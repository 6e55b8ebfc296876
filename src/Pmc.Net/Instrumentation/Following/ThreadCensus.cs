using System.Diagnostics;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet.Instrumentation;

/// <summary>Compares the kernel's view of the process's threads with that of their followers.</summary>
internal static unsafe class ThreadCensus
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(5);

    /// <summary>The process's threads. Any of them that was born followed has bound its follower by the time this returns.</summary>
    public static HashSet<int> List(Action<int, string> addGap)
    {
        HashSet<int> ids = ProcFiles.ThreadsOf(Environment.ProcessId);
        if (Libc.GetThreadId() is var self && !ids.Contains(self))
        {
            addGap(self, "It cannot list the other threads: /proc is missing or is another namespace's, or no file can be opened.");
            return [];
        }

        FollowOrders* orders = &Installation.Process->Orders;
        long start = Stopwatch.GetTimestamp();
        for (ThreadTally* tally = orders->Tallies, end = tally + orders->TallyCount; tally < end; tally++)
        {
            for (SpinWait wait = default; IsUnborn(tally->Follower) && Stopwatch.GetElapsedTime(start) < Patience;)
                wait.SpinOnce(sleep1Threshold: 30);
        }

        return ids;

        static bool IsUnborn(ThreadContext* follower) => follower != null && follower->Follow.Phase == FollowerPhase.Unborn;
    }

    /// <summary>The kernel's workers for io_uring are listed as threads, and so is a main thread that has ended.</summary>
    public static bool RunsUserCode(int id) => ProcFiles.ThreadName(id)?.StartsWith("iou-", StringComparison.Ordinal) != true
        && ProcFiles.StatusField(id, "State") is not ['Z' or 'X', ..] && Births.Exists(Installation.Process, id);

    /// <summary>Notes the threads that run natively though no follower has stopped.</summary>
    /// <param name="gaps">Receives them.</param>
    /// <param name="leftAt">When the caller went native. The runtime may have started a thread for it since, as for tiering.</param>
    public static void FindUnfollowed(ThreadGaps gaps, long leftAt)
    {
        foreach (int id in List(gaps.Add))
        {
            ThreadContext* follower = Installation.Process->Orders.Followers[id];
            if (follower == null && ProcFiles.LeastAge(id) > Clock.Now() - leftAt && RunsUserCode(id))
                gaps.Add(id, "It was created by a thread that was not followed.");
            else if (follower != null && !gaps.Has(id) && HasEscaped(follower, id))
                gaps.Add(id, StopCauses.Explain(StopCause.Escaped));
        }
    }

    /// <summary>Whether a thread that seems to be in a system call stays elsewhere, as after a <c>longjmp</c> from a handler.</summary>
    private static bool HasEscaped(ThreadContext* follower, int id)
    {
        const long TwoTicks = 20_000_000, MillisecondsForAHandler = 100;
        long count = CountingTool.Total(follower, Counter.Instructions);
        long? userTime = null;
        for (int waited = 0; ; waited++, Thread.Sleep(1))
        {
            if (follower->Follow.Phase != FollowerPhase.Bound || follower->IsTranslating == 0 || follower->Linux.IsInSystemCall == 0
                || CountingTool.Total(follower, Counter.Instructions) != count)
            {
                return false;
            }

            // A thread that is creating another is in that one's cache.
            BlockedCall? call = BlockedCall.Of(id, out bool isKnown);
            if (!isKnown || follower->Follow.Newborn != null || (call is not null && IsOurs(follower, call.ReturnAddress)))
                return false;

            // One that is not blocked may be working in the kernel, or waiting for a processor.
            long now = ProcFiles.Times(id, ofThread: true, withChildren: false)?.User ?? 0;
            userTime ??= now;
            if (waited == MillisecondsForAHandler)
                return call is not null || now - userTime >= TwoTicks;
        }
    }

    private static bool IsOurs(ThreadContext* follower, ulong address) =>
        address - follower->CodeAddress < Limits.CodeBytes || JoinSignal.Holds(address);
}
