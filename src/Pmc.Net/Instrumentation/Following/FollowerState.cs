namespace PmcNet.Instrumentation;

// A follower is the context in which a thread runs while the whole process is measured. It is separate from the thread's own context,
// which is its guest during the thread's own regions.

internal enum FollowerPhase : long
{
    /// <summary>The context is a thread's own.</summary>
    None,

    /// <summary>It is being given to a thread, or unmapped.</summary>
    Claimed,

    /// <summary>Its thread is being created, and has not run yet.</summary>
    Unborn,
    Bound,

    /// <summary>Its thread is about to end, or has ended.</summary>
    Ended,
}

/// <summary>The part of a thread's context that concerns measuring the whole process.</summary>
internal unsafe struct FollowerState
{
    public FollowerPhase Phase;
    public ThreadTally* Tally;

    /// <summary>The version of the <see cref="FollowOrders"/> that the thread last obeyed, its profile, and its last inspection.</summary>
    public int Version, Profile, Inspection;

    /// <summary>The thread's own context while the thread runs in it; and, in that context, the follower.</summary>
    public ThreadContext* Guest, Host;

    /// <summary>The guest's totals when it took over. The sequence number is odd while they are being added to the follower's.</summary>
    public CounterTotals GuestStart;

    public volatile int GuestSequence;

    /// <summary>The follower of the thread that this one is creating.</summary>
    public ThreadContext* Newborn;

    /// <summary>While the thread's creator is in this cache, where it goes on in its own. Otherwise 0.</summary>
    public ulong ParentResume;

    /// <summary>When the thread last went native to start, read or stop a region of the process.</summary>
    public long LeftAt;

    /// <summary>The number of translations at the last <see cref="Follower.Trim"/>.</summary>
    public long TrimmedAt;

    /// <summary>A signal to join has been sent, and not yet handled.</summary>
    public volatile bool IsSignalled;

    /// <summary>
    /// The system call in which /proc showed the thread before the signal: its number, a hash of its arguments, and its end.
    /// </summary>
    public ulong BlockedCall, BlockedArguments, BlockedAt;

    /// <summary>The call in which it sleeps has had its timeout begun again, so it is not woken only to make it native.</summary>
    public volatile bool SleepsOn;

    /// <summary>How many signals in a row have found it in native code while it seemed to be translated.</summary>
    public int Strays;
}

/// <summary>One followed thread's results, which outlive the thread and its follower.</summary>
internal unsafe struct ThreadTally
{
    public const int MaxThreads = 1 << 20, NameBytes = 16;

    /// <summary>In place of an id: the thread has not run yet, or could not be created.</summary>
    public const int Unborn = -1, Stillborn = -2;

    /// <summary>0 if the entry is free.</summary>
    public long ThreadId;

    /// <summary>Null once the thread has ended. The fields below are then filled in.</summary>
    public volatile ThreadContext* Follower;

    public CounterTotals Totals;
    public StopCause LastStop;
    public fixed byte Name[NameBytes];

    /// <summary>Its tree in the current profile. The thread creates it when it first runs.</summary>
    public CallTree* Tree;

    /// <summary>The last profile for which it ran and got no tree; and the last that began during a region of its own.</summary>
    public int LostProfile, LateProfile;
}

/// <summary>What all followers are to do, and where they are found.</summary>
internal unsafe struct FollowOrders
{
    /// <summary>The kernel's limit on thread ids.</summary>
    public const int ThreadIds = 1 << 22;

    /// <summary>Each thread's follower, by its id. Null until the process is first followed.</summary>
    public ThreadContext** Followers;

    public ThreadTally* Tallies;

    /// <summary>No entry before the first of these is free, and none from the second on has been used.</summary>
    public long FirstFreeTally, TallyCount;

    /// <summary>It changes after each change of the fields below.</summary>
    public volatile int Version;

    /// <summary>The number of regions; a bit for each <see cref="Counter"/> that they need; and the number of the profile, or 0.</summary>
    public volatile int Regions, Wanted, Profile;

    /// <summary>The counter that the profile is of.</summary>
    public volatile Counter Profiled;

    /// <summary>The number of regions that simulate, and of the times that one began cold.</summary>
    public volatile int Simulations, ColdStarts;

    /// <summary>The <see cref="SimulationOptions.Shape"/> of their machine.</summary>
    public ulong Shape;

    /// <summary>When this changes, each follower checks its translations for patches that <see cref="PatchWatch"/> misses.</summary>
    public volatile int Inspection;

    /// <summary>How many threads were born that could get no follower.</summary>
    public int Missed;

    /// <summary>The C library's <c>pthread_getspecific</c>, and the key for a thread's own context.</summary>
    public delegate*<uint, ThreadContext*> GetOwnContext;

    public uint OwnContextKey;
}
