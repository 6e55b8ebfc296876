using System.Runtime.CompilerServices;
using System.Text;
using PmcNet.Interop;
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

/// <summary>
/// Has every thread of the process run instrumented, for any number of regions and one profile. A caller brackets its work with
/// <see cref="Leave"/> and <see cref="Resume"/>, and must not be in a region of its own meanwhile.
/// </summary>
internal static unsafe class AllThreads
{
    private const int MaxSpares = 4, MillisecondsBetweenInspections = 100;

    private static readonly object Lock = new();
    private static readonly List<ThreadGaps> OpenRegions = [];
    private static int s_profiles;
    private static long s_nextInspection;

    private static FollowOrders* Orders => &Installation.Process->Orders;

    /// <summary>Installs what is needed. Returns why the process cannot be followed, or null.</summary>
    public static string? Prepare()
    {
        lock (Lock)
        {
            return Installation.FindObstacle() ?? Installation.Ensure() ?? (Orders->Followers == null ? MapTables() : null)
                ?? (JoinSignal.Install(Installation.Process) == 0 ? "Following all threads needs a real-time signal that is not in use." : null);
        }
    }

    /// <summary>The calling thread runs natively from here on, so that the library's work is not counted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Leave(int threadId)
    {
        ThreadContext* follower = Installation.Process->Orders.Followers[threadId];
        if (follower != null)
            ((delegate*<void>)follower->X64.LeaveStub)();
    }

    /// <summary>The calling thread is followed again from here on, if any region is open.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Resume(int threadId)
    {
        JoinNewcomers();
        FollowOrders* orders = &Installation.Process->Orders;
        ThreadContext* follower = orders->Followers[threadId];
        if (orders->Regions > 0 && follower != null && follower->Follow.Phase == FollowerPhase.Bound)
        {
            follower->MustObey = 1;
            ((delegate*<void>)follower->X64.EnterStub)();
        }
    }

    /// <summary>Opens a region. When it returns, the other threads are followed.</summary>
    /// <param name="counters">A bit for each <see cref="Counter"/> that the region needs.</param>
    /// <param name="profiles">Each thread also records a <see cref="CallTree"/>.</param>
    /// <exception cref="InvalidOperationException">The process is being profiled already.</exception>
    public static ThreadGaps Begin(int counters, bool profiles)
    {
        lock (Lock)
        {
            if (profiles && Orders->Profile != 0)
                throw new InvalidOperationException("An exact profile of this process is being taken already.");
            if (Orders->Regions == 0)
                Sweep();

            var gaps = new ThreadGaps(Read(withNames: false), Orders->Missed);
            Orders->Wanted |= counters;
            Orders->Regions++;
            Orders->Profile = profiles ? ++s_profiles : Orders->Profile;
            if (Environment.TickCount64 >= s_nextInspection)
                (Orders->Inspection, s_nextInspection) = (Orders->Inspection + 1, Environment.TickCount64 + MillisecondsBetweenInspections);
            OpenRegions.Add(gaps);
            new Roundup(AddGap, joins: true).Run();
            return gaps;
        }
    }

    /// <summary>Notes the threads that have not been followed all the time since a region began.</summary>
    public static void FindGaps(ThreadGaps gaps)
    {
        lock (Lock)
        {
            int self = Libc.GetThreadId();
            Leave(self);
            if (Orders->Followers[self] is var own && own != null && own->IsTranslating != 0)
                Dispatcher.Stop(own, StopCause.Escaped, 0);
            gaps.AddStops(Read(withNames: false), Orders->Missed);
            ThreadCensus.FindUnfollowed(gaps);
        }
    }

    /// <summary>Closes a region. Once it is the last, no thread runs any more translated code. Returns the profile's trees.</summary>
    public static List<ThreadTree> End(ThreadGaps gaps, bool profiles)
    {
        lock (Lock)
        {
            int profile = Orders->Profile;
            Orders->Regions--;
            Orders->Profile = profiles ? 0 : profile;
            if (profiles || Orders->Regions == 0)
                new Roundup(AddGap, joins: false).Run();

            OpenRegions.Remove(gaps);
            List<ThreadTree> trees = profiles ? TakeTrees(gaps, profile) : [];
            if (Orders->Regions == 0)
            {
                new Roundup(AddGap, joins: false).ReleaseSleepers();
                Sweep();
            }

            return trees;
        }
    }

    /// <summary>Each thread that has been followed, under a number that stays its own while any region is open.</summary>
    public static Dictionary<int, FollowedThread> Read(bool withNames)
    {
        Dictionary<int, FollowedThread> threads = [];
        lock (Lock)
        {
            // A thread's own context is unmapped soon after its end, unless the list has a reader.
            Interlocked.Increment(ref Installation.Process->ThreadListReaders);
            try
            {
                for (int i = 0; i < Orders->TallyCount; i++)
                {
                    if (Orders->Tallies[i].ThreadId > 0)
                        threads[i] = Read(Orders->Tallies + i, withNames);
                }
            }
            finally
            {
                Interlocked.Decrement(ref Installation.Process->ThreadListReaders);
            }
        }

        return threads;
    }

    private static void AddGap(int threadId, string cause) => OpenRegions.ForEach(gaps => gaps.Add(threadId, cause));

    /// <summary>The runtime may have started a thread while the caller ran natively, such as that of the tiered compiler.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void JoinNewcomers()
    {
        lock (Lock)
        {
            if (Orders->Regions > 0)
                new Roundup(AddGap, joins: true).JoinNewcomers();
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

    private static List<ThreadTree> TakeTrees(ThreadGaps gaps, int profile)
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
                long openFold = tree->Fold == null || follower == null ? 0 : CountingTool.Total(follower, Counter.Instructions) - tree->FoldStart;
                trees.Add(new ThreadTree(thread, new CallTreeHandle(tree), openFold));
            }
        }

        return trees;
    }

    private static string? MapTables()
    {
        long followers = FollowOrders.ThreadIds * sizeof(ulong), bytes = followers + (long)ThreadTally.MaxThreads * sizeof(ThreadTally);
        Installation.EnsureFollowersCompiled();
        long tables = SystemCalls.MapSparse(Installation.Process, bytes);
        if (tables < 0)
            return "Following all threads could not map its tables: check the limit on address space.";

        Orders->GetOwnContext = (delegate*<uint, ThreadContext*>)Libc.Export("pthread_getspecific");
        Orders->OwnContextKey = Installation.ContextKey;
        Orders->Tallies = (ThreadTally*)(tables + followers);
        Orders->Followers = (ThreadContext**)tables;
        return null;
    }

    /// <summary>Frees what belonged to threads that are gone. A thread that lives keeps its follower, with its translations.</summary>
    private static void Sweep()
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
}
