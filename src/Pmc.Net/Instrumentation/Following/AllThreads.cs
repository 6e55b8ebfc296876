using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Has every thread of the process run instrumented, for any number of regions and one profile. A caller brackets its work with
/// <see cref="Leave"/> and <see cref="Resume"/>, and must not be in a region of its own meanwhile.
/// </summary>
internal static unsafe class AllThreads
{
    private const int MillisecondsBetweenInspections = 100;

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
            const string NoSignal = "Following all threads needs a real-time signal that is not in use.";
            return Installation.FindObstacle() ?? Installation.Ensure() ?? (Orders->Followers == null ? MapTables() : null)
                ?? (JoinSignal.Install(Installation.Process) == 0 ? NoSignal : null);
        }
    }

    /// <summary>The calling thread runs natively from here on, so that the library's work is not counted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Leave(int threadId)
    {
        ThreadContext* follower = Installation.Process->Orders.Followers[threadId];
        if (follower != null && follower->IsTranslating != 0)
        {
            ((delegate*<void>)follower->X64.LeaveStub)();
            follower->Follow.LeftAt = Clock.Now();
        }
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
    /// <param name="profiled">The event of which each thread also records a <see cref="CallTree"/>, or null.</param>
    /// <param name="machine">What each thread simulates, or null.</param>
    /// <exception cref="InvalidOperationException">The process is being profiled already.</exception>
    /// <exception cref="PmcException">Another region rules out that machine.</exception>
    public static ThreadGaps Begin(int counters, Counter? profiled, SimulationOptions? machine)
    {
        lock (Lock)
        {
            bool profiles = profiled is not null;
            if (profiles && Orders->Profile != 0)
                throw new InvalidOperationException("An exact profile of this process is being taken already.");
            if (machine is not null)
                Simulate(machine);
            if (Orders->Regions == 0)
                Tallies.Sweep();

            var gaps = new ThreadGaps(Read(withNames: false), Orders->Missed);
            Orders->Wanted |= counters;
            Orders->Regions++;
            Orders->Profiled = profiled ?? Orders->Profiled;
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
            ThreadContext* own = Orders->Followers[self];
            if (own != null && own->IsTranslating != 0)
                Dispatcher.Stop(own, StopCause.Escaped, 0);
            gaps.AddStops(Read(withNames: false), Orders->Missed);
            ThreadCensus.FindUnfollowed(gaps, own == null ? Clock.Now() : own->Follow.LeftAt);
        }
    }

    /// <summary>Closes a region. Once it is the last, no thread runs any more translated code. Returns the profile's trees.</summary>
    public static List<ThreadTree> End(ThreadGaps gaps, bool profiles, bool simulates)
    {
        lock (Lock)
        {
            int profile = Orders->Profile;
            Orders->Regions--;
            Orders->Simulations -= simulates ? 1 : 0;
            Orders->Profile = profiles ? 0 : profile;
            if (profiles || simulates || Orders->Regions == 0)
                new Roundup(AddGap, joins: false).Run();

            OpenRegions.Remove(gaps);
            List<ThreadTree> trees = profiles ? Tallies.TakeTrees(gaps, profile) : [];
            if (Orders->Regions == 0)
            {
                new Roundup(AddGap, joins: false).ReleaseSleepers();
                Tallies.Sweep();
            }

            return trees;
        }
    }

    /// <summary>Has the threads that are running replay their records, so that the simulated counts are up to date.</summary>
    /// <param name="thenCold">They also empty their caches.</param>
    public static void CatchUp(bool thenCold = false)
    {
        lock (Lock)
        {
            Orders->ColdStarts += thenCold ? 1 : 0;
            new Roundup(AddGap, joins: false).Run();
        }
    }

    /// <inheritdoc cref="Tallies.Read(bool)"/>
    public static Dictionary<int, FollowedThread> Read(bool withNames)
    {
        lock (Lock)
            return Tallies.Read(withNames);
    }

    /// <summary>The trees of the open profile, in which the threads are still recording. They stay mapped until it ends.</summary>
    public static List<nint> ListTrees()
    {
        List<nint> trees = [];
        for (int i = 0; i < Orders->TallyCount; i++)
        {
            if ((nint)Orders->Tallies[i].Tree is not 0 and var tree)
                trees.Add(tree);
        }

        return trees;
    }

    private static void Simulate(SimulationOptions machine)
    {
        if (Orders->Simulations > 0 && machine.ConflictWith(Orders->Shape) is { } conflict)
            throw Reason.Of(UnavailableCause.InstrumentationStopped, conflict).ToException();

        Installation.EnsureSimulationCompiled();
        Orders->Shape = machine.Shape;
        Orders->ColdStarts += machine.ColdStart ? 1 : 0;
        Orders->Simulations++;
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
}
