using System.Runtime.CompilerServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>A thread's state between regions: its cache of open counters, and whether it runs instrumented.</summary>
internal sealed unsafe class CountingThread
{
    /// <summary>The size of a thread's cache. The least recently used idle counters are closed to make room.</summary>
    public const int MaxCached = 8;

    [ThreadStatic]
    private static CountingThread? t_current;

    // The most recently used comes last.
    private readonly List<ThreadCounters> _cached = [];

    // Weak, so that a CounterGroup that was never disposed can still be finalised.
    private volatile WeakReference<ThreadCounters>[] _coreCounters = [];
    private readonly delegate*<nint> _readThreadPointer;
    private readonly nint[] _pinnedIdentity = GC.AllocateArray<nint>(1, pinned: true);
    private readonly nint* _identity;
    private int _instrumentedRegions;
    private int _regionsSetAside;
    private bool _translating, _isReleased;

    private CountingThread()
    {
        Id = Platform.IsSupported ? Libc.GetThreadId() : 0;
        _identity = (nint*)Unsafe.AsPointer(ref _pinnedIdentity[0]);
        _readThreadPointer = &Unknown;

        // A later thread may reuse this thread pointer, so the stored copy is cleared when this thread exits.
        if (Platform.IsSupported && ThreadRegistry.TryClearAtExit(_identity))
        {
            _readThreadPointer = CpuRoutines.ReadThreadPointer;
            *_identity = _readThreadPointer();
        }

        static nint Unknown() => -1;
    }

    public static CountingThread Current { [MethodImpl(CalibratedPath.Inlined)] get => t_current ?? Register(); }

    /// <summary>Null on a thread that has never counted.</summary>
    public static CountingThread? Existing { [MethodImpl(CalibratedPath.Inlined)] get => t_current; }

    /// <summary>
    /// A check that the caller is this thread. Unlike <see cref="Current"/> it calls no runtime helper, so it has a fixed cost and may be
    /// on the <see cref="CalibratedPath"/>. It is always false where machine code cannot be mapped.
    /// </summary>
    public bool IsSurelyCurrent { [MethodImpl(CalibratedPath.Inlined)] get => _readThreadPointer() == *_identity; }

    /// <summary>The kernel's id of the thread.</summary>
    public int Id { get; }

    public Thread Thread { get; } = Thread.CurrentThread;

    /// <summary>Null until the thread's first instrumented region.</summary>
    public InstrumentedThread? Instrumented { get; private set; }

    /// <summary>The calling thread's id, given its <see cref="Existing"/> state.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public static int IdOf(CountingThread? caller) => caller is not null ? caller.Id : Libc.GetThreadId();

    /// <summary>The cached counters for these events and options, or null.</summary>
    public ThreadCounters? Find(string events, CountOptions options)
    {
        for (int i = _cached.Count - 1; i >= 0; i--)
        {
            ThreadCounters counters = _cached[i];
            CountPlan plan = counters.Plan;
            if (plan.Set.Text != events || plan.Options != options)
                continue;

            // Reopen counters that were opened while descriptors or hardware counters were short.
            if ((counters.Layout.IsTransient || counters.WasOpenedInACrowd) && counters.IsIdle && !Calibration.IsRunning
                && (counters.Layout.IsTransient || !IsPmuInUse(except: counters)))
            {
                _cached.RemoveAt(i);
                counters.Dispose();
                return null;
            }

            if (i != _cached.Count - 1)
            {
                _cached.RemoveAt(i);
                _cached.Add(counters);
            }

            return counters;
        }

        return null;
    }

    public ThreadCounters OpenCached(CountPlan plan)
    {
        while (_cached.Count >= MaxCached && _cached.Find(counters => counters.IsIdle) is { } oldest)
        {
            _cached.Remove(oldest);
            oldest.Dispose();
        }

        ThreadCounters opened = ThreadBinding.Open(plan, this);
        _cached.Add(opened);
        return opened;
    }

    public void AddCoreCounters(ThreadCounters counters) =>
        _coreCounters =
            [.. _coreCounters.Where(known => known.TryGetTarget(out ThreadCounters? other) && !other.IsDisposed), new(counters)];

    /// <summary>Disables the thread's idle hardware groups to free the PMU. Returns whether any group is still in use.</summary>
    public bool DisputeCoreCounters(ThreadCounters? except)
    {
        bool anyLive = false;
        foreach (WeakReference<ThreadCounters> known in _coreCounters)
            anyLive |= known.TryGetTarget(out ThreadCounters? counters) && counters != except && counters.Dispute();
        return anyLive;
    }

    /// <summary>Disables the thread's idle groups, and returns whether anything else still uses the PMU.</summary>
    public bool IsPmuInUse(ThreadCounters? except) => DisputeCoreCounters(except) || PmuClaim.IsHeld;

    /// <summary>Gives the thread its code cache, or says why it can have none.</summary>
    public Reason? TryInstrument(out InstrumentedThread? instrumented)
    {
        string? obstacle = null;
        if (Instrumented is null && (Instrumented = InstrumentedThread.TryAttach(out obstacle)) is not null)
        {
            // Take existing groups off their fast path, which does not check for instrumentation.
            DisputeCoreCounters(except: null);
        }

        instrumented = Instrumented;
        return instrumented is null ? Reason.Of(UnavailableCause.InstrumentationStopped, obstacle!) : null;
    }

    /// <summary>Changes the number of regions that need the thread to run instrumented. Any thread may decrease it.</summary>
    public void AddInstrumentedRegions(int change, bool simulates)
    {
        Interlocked.Add(ref _instrumentedRegions, change);
        if (IsSurelyCurrent || this == t_current)
        {
            Instrumented!.AddRegions(change, fromOwner: true, simulates);
            return;
        }

        // Once the thread has ended, its code cache may be unmapped or reused by another thread.
        lock (_cached)
        {
            if (!_isReleased)
                Instrumented!.AddRegions(change, fromOwner: false, simulates);
        }
    }

    /// <summary>Stops recording a profile. Its translations are kept for the next, unless another region needs the cache.</summary>
    public void EndProfile() => Instrumented!.EndProfile(keepsTranslations: _instrumentedRegions == 0);

    /// <summary>Has the thread's profile end before its next region. Any thread may call this, also after this one has ended.</summary>
    public void AbandonProfile()
    {
        lock (_cached)
        {
            if (!_isReleased)
                Instrumented!.AbandonProfile();
        }
    }

    /// <summary>Every entry to the library calls this first, so that its own work runs natively and is not counted.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void LeaveTranslation()
    {
        if (_translating)
        {
            Instrumented!.Leave();
            _translating = false;
        }
    }

    /// <summary>Every exit from the library calls this last.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void ResumeTranslation()
    {
        if (_instrumentedRegions > _regionsSetAside && !_translating)
        {
            _translating = true;
            Instrumented!.Enter();
        }
    }

    /// <summary>Runs the library's own regions, such as calibration, without adding to the user's instrumented counts.</summary>
    public void RunAside(Action action)
    {
        int before = _regionsSetAside;
        _regionsSetAside = _instrumentedRegions;
        try
        {
            if (Instrumented is null)
                action();
            else
                Instrumented.RunAside(action);
        }
        finally
        {
            _regionsSetAside = before;
        }
    }

    /// <summary>Called once the thread is gone.</summary>
    public void Release()
    {
        _cached.ForEach(counters => counters.Dispose());
        lock (_cached)
            _isReleased = true;
        Instrumented?.Detach();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static CountingThread Register()
    {
        t_current = new CountingThread();
        ThreadRegistry.Add(t_current);
        return t_current;
    }
}
