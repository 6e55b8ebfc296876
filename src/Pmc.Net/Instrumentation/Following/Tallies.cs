using System.Text;
using PmcNet.Machines;

namespace PmcNet.Instrumentation;

/// <summary>One followed thread at one moment.</summary>
/// <param name="Id">The kernel's id of it.</param>
/// <param name="Name">Its name, as the kernel has it.</param>
/// <param name="Totals">Its running totals.</param>
/// <param name="LastStop">Why it last had to return to native code.</param>
internal sealed record FollowedThread(int Id, string Name, CounterTotals Totals, StopCause LastStop);

/// <summary>One thread's part of a profile of the process.</summary>
/// <param name="Thread">The thread.</param>
/// <param name="Calls">Its tree.</param>
/// <param name="OpenFold">The instructions so far of a folded call in which the thread is still asleep.</param>
internal sealed record ThreadTree(FollowedThread Thread, CallTreeHandle Calls, long OpenFold);

/// <summary>Reads and frees the followed threads' results, while those may still run. The caller holds the lock of all threads.</summary>
internal static unsafe class Tallies
{
    private const int MaxSpares = 4;

    private static FollowOrders* Orders => &Installation.Process->Orders;

    /// <summary>Each thread that has been followed, under a number that stays its own while any region is open.</summary>
    public static Dictionary<int, FollowedThread> Read(bool withNames)
    {
        // A thread's own context is unmapped soon after its end, unless the list has a reader.
        Interlocked.Increment(ref Installation.Process->ThreadListReaders);
        try
        {
            Dictionary<int, FollowedThread> threads = [];
            for (int i = 0; i < Orders->TallyCount; i++)
            {
                if (Orders->Tallies[i].ThreadId > 0)
                    threads[i] = Read(Orders->Tallies + i, withNames);
            }

            return threads;
        }
        finally
        {
            Interlocked.Decrement(ref Installation.Process->ThreadListReaders);
        }
    }

    public static List<ThreadTree> TakeTrees(ThreadGaps gaps, int profile)
    {
        List<ThreadTree> trees = [];
        foreach (var (index, thread) in Read(withNames: true))
        {
            ThreadTally* tally = Orders->Tallies + index;
            ThreadContext* follower = tally->Follower;
            if (tally->LostProfile == profile)
                gaps.Add(thread.Id, ThreadGaps.NoMemory);
            else if (tally->LateProfile == profile || (follower != null && follower->Follow.Guest != null))
                gaps.Add(thread.Id, "It was inside an instrumented region of its own when the profile began or ended.");

            var tree = (CallTree*)Interlocked.Exchange(ref *(nint*)&tally->Tree, 0);
            if (tree != null)
            {
                long openFold =
                    tree->Fold == null || follower == null ? 0 : CountingTool.Total(follower, Counter.Instructions) - tree->FoldStart;
                trees.Add(new ThreadTree(thread, new CallTreeHandle(tree), openFold));
            }
        }

        return trees;
    }

    /// <summary>Frees what belonged to threads that are gone. A thread that lives keeps its follower, with its translations.</summary>
    public static void Sweep()
    {
        ProcessContext* process = Installation.Process;
        for (ThreadTally* tally = Orders->Tallies; tally < Orders->Tallies + Orders->TallyCount; tally++)
        {
            ThreadContext* follower = tally->Follower;
            if (tally->ThreadId > 0 && follower != null && !Births.Exists(process, (int)tally->ThreadId) && tally->Follower != null)
                Births.End(follower);
            if (tally->Tree != null)
                new CallTreeHandle((CallTree*)Interlocked.Exchange(ref *(nint*)&tally->Tree, 0)).Dispose();
            if (tally->Follower == null && tally->ThreadId is not (0 or ThreadTally.Unborn))
                *tally = default;
        }

        Orders->FirstFreeTally = 0;
        List<nint> unused = [];
        Interlocked.Increment(ref process->ThreadListReaders);
        for (ThreadContext* context = process->FirstThread; context != null; context = context->Linux.NextThread)
        {
            if (Births.TryClaim(context))
                unused.Add((nint)context);
        }

        Interlocked.Decrement(ref process->ThreadListReaders);
        for (int i = 0; i < unused.Count; i++)
        {
            var context = (ThreadContext*)unused[i];
            context->Linux.ThreadId = 0;
            if (i < MaxSpares || !CacheList.TryUnmap(context))
                context->Follow.Phase = FollowerPhase.Ended;
        }
    }

    private static FollowedThread Read(ThreadTally* tally, bool withName)
    {
        int id = (int)tally->ThreadId;
        for (SpinWait wait = default; ; wait.SpinOnce())
        {
            ThreadContext* follower = tally->Follower;
            if (follower == null)
            {
                var name = new ReadOnlySpan<byte>(tally->Name, ThreadTally.NameBytes);
                return new FollowedThread(id, Encoding.UTF8.GetString(name.TrimEnd((byte)0)), tally->Totals, tally->LastStop);
            }

            int sequence = follower->Follow.GuestSequence;
            ThreadContext* guest = follower->Follow.Guest;
            CounterTotals totals;
            CountingTool.Read(follower, (long*)&totals);
            for (int i = (int)Counter.Instructions; guest != null && i < CounterTotals.Length; i++)
                totals[i] += CountingTool.Total(guest, (Counter)i) - follower->Follow.GuestStart[i];

            // The name is read before the checks, since it is gone once the thread has ended.
            var thread = new FollowedThread(id, (withName ? ProcFiles.ThreadName(id) : null) ?? "", totals, follower->LastStop);
            if (sequence % 2 == 0 && sequence == follower->Follow.GuestSequence && tally->Follower == follower)
                return thread;
        }
    }
}
