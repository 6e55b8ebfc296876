using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Counts one thread's instructions by running a translated copy of its code between <see cref="Enter"/> and <see cref="Leave"/>.
/// Unless a member says otherwise, only that thread, the owner, may use it, and only while it runs natively.
/// </summary>
internal sealed unsafe class InstrumentedThread
{
    // Caches of ended threads are kept for the next ones, with their translations.
    private const int MaxSpares = 4;

    private static readonly Stack<InstrumentedThread> Spares = new();

    private readonly ThreadContext* _context;
    private long _nextInspection, _nextHookCheck;
    private bool _isUnmapped;
    private volatile bool _isProfileAbandoned;

    private InstrumentedThread(ThreadContext* context) => _context = context;

    public ThreadContext* Context => _context;

    /// <summary>The running totals. Setting them leaves <see cref="Counter.Stops"/> as it is.</summary>
    public CounterTotals Counts
    {
        get
        {
            CounterTotals totals;
            Read((long*)&totals, CounterTotals.Length);
            return totals;
        }

        private set
        {
            CounterTotals now = Counts;
            for (Counter counter = Counter.Instructions; (int)counter < CounterTotals.Length; counter++)
                *CountingTool.LanesOf(_context, counter) += value[(int)counter] - now[(int)counter];
        }
    }

    /// <summary>How often the thread has entered translated code.</summary>
    public long Entries { [MethodImpl(MethodImplOptions.AggressiveInlining)] get; private set; }

    /// <summary>How often the translator has run.</summary>
    public long Translations { [MethodImpl(MethodImplOptions.AggressiveInlining)] get => _context->Translations; }

    /// <summary>How often the thread has had to return to native code, losing the count.</summary>
    public long Stops => _context->Stops;

    /// <summary>How often the translated code has woken another thread with a futex, or yielded.</summary>
    public long Contacts => _context->Linux.Contacts;

    /// <summary>Why the thread last had to return to native code. Any thread may ask, also after this one has ended.</summary>
    public string LastStop => "Instrumented counting had to return the thread to native code. " + StopCauses.Explain(LastStopCause());

    /// <summary>Whether an exact profile is recording this thread now.</summary>
    public bool IsProfiled => _context->Calls.Tree != null && !_isProfileAbandoned;

    public static string? FindObstacle() => Installation.FindObstacle();

    /// <summary>Gives the calling thread a code cache, or says why it can have none.</summary>
    public static InstrumentedThread? TryAttach(out string? obstacle)
    {
        if ((obstacle = Installation.FindObstacle() ?? Installation.Ensure()) is not null)
            return null;

        InstrumentedThread? thread;
        lock (Spares)
            Spares.TryPop(out thread);

        int errno = 0;
        if (thread is null && CacheMemory.Create(Installation.Process) is var created)
            (thread, errno) = created < 0 ? (null, (int)-created) : (new InstrumentedThread((ThreadContext*)created), 0);
        if (thread is not null && (errno = Libc.pthread_setspecific(Installation.ContextKey, thread._context)) == 0)
        {
            thread._context->Linux.ThreadId = Libc.GetThreadId();
            return thread;
        }

        thread?.Detach();
        obstacle = Refusals.Of(
            "Instrumented counting could not map its code cache: check the limits on address space and executable memory.",
            errno, UnavailableCause.InstrumentationStopped).Text;
        return null;
    }

    /// <summary>Called before each region. Returns why the thread cannot run instrumented now, or null.</summary>
    /// <param name="counters">A bit for each <see cref="Counter"/> that the region needs.</param>
    /// <param name="beginsProfile">It is a profile, which can use the translations of the last one.</param>
    /// <param name="machine">What it simulates, or null.</param>
    public string? Prepare(int counters = 0, bool beginsProfile = false, SimulationOptions? machine = null)
    {
        if ((machine is not null || _context->Simulation.Model != null) && Simulate(machine) is { } refusal)
            return refusal;
        if (_context->Tools[(int)ToolId.CallTree].IsOn && !IsProfiled && (!beginsProfile || _isProfileAbandoned))
            EndProfile();
        if (CountingTool.Want(_context, counters))
            CodeCache.Flush(_context);
        long now = Stopwatch.GetTimestamp();
        if (now >= _nextInspection)
            return Inspect();
        if (now < _nextHookCheck && !_context->Process->HooksAreSuspect)
            return null;

        // Checking the signal handlers takes six system calls, so it is done at most every 0.1 ms.
        _nextHookCheck = now + Stopwatch.Frequency / 10_000;
        return Installation.Ensure(thorough: false);
    }

    /// <summary>Writes the first so many <see cref="Counts"/> to a snapshot.</summary>
    public void Read(long* totals, int count) => CountingTool.Read(_context, totals, count);

    /// <summary>Any thread may call this. If another thread removes the last region, the owner soon returns to native code.</summary>
    public void AddRegions(int change, bool fromOwner, bool simulates)
    {
        if (simulates)
            Interlocked.Add(ref _context->Simulation.Regions, change);
        if (Interlocked.Add(ref _context->Regions, change) == 0 && !fromOwner)
            CodeCache.ForgetLandings(_context);
        GC.KeepAlive(this);
    }

    /// <summary>Switches to translated code: the caller continues in its own translation.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Enter()
    {
        Entries++;
        ((delegate*<void>)_context->X64.EnterStub)();
    }

    /// <summary>Switches to native code. It does nothing if the thread is there already.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Leave()
    {
        ((delegate*<void>)_context->X64.LeaveStub)();
        if (_context->IsTranslating != 0)
            Dispatcher.Stop(_context, StopCause.Escaped, 0);
    }

    /// <summary>Records in a tree from now on, which makes translated code slower. The tree stays in use until the profile ends.</summary>
    public void BeginProfile(CallTree* tree)
    {
        if (IsProfiled)
            throw new InvalidOperationException("This thread is already being profiled.");
        Installation.EnsureCallTreesCompiled();
        _isProfileAbandoned = false;
        SetTool(ToolId.CallTree, &CallTreeTool.Attach);
        CallTreeTool.Use(_context, tree);
    }

    /// <param name="keepsTranslations">
    /// Another profile may follow soon, and the thread will not enter translated code without calling <see cref="Prepare"/> first.
    /// </param>
    public void EndProfile(bool keepsTranslations = false)
    {
        _isProfileAbandoned = false;
        if (_context->Calls.Tree != null)
            CallTreeTool.Use(_context, null);
        if (!keepsTranslations)
            SetTool(ToolId.CallTree, null);
    }

    /// <summary>Has the next simulated region start cold, unless one is open.</summary>
    public void ForgetSimulation()
    {
        if (_context->Simulation.Model != null && _context->Simulation.Regions == 0)
            _context->Simulation.Model->Shape = 0;
    }

    /// <summary>Runs an action whose instrumented regions add neither to the counts nor to the profile.</summary>
    public void RunAside(Action action)
    {
        (CounterTotals counts, CallTreeTool calls, bool isAbandoned) = (Counts, _context->Calls, _isProfileAbandoned);
        (_context->Calls, _isProfileAbandoned) = (default, false);
        SetTool(ToolId.CallTree, null);
        try
        {
            action();
        }
        finally
        {
            (Counts, _context->Calls, _isProfileAbandoned) = (counts, calls, isAbandoned);
            SetTool(ToolId.CallTree, calls.Tree != null ? &CallTreeTool.Attach : null);
        }
    }

    /// <summary>Any thread may call this. The profile ends when the owner next prepares for a region.</summary>
    public void AbandonProfile() => _isProfileAbandoned = true;

    /// <summary>Writes a record to the ring each time its period has passed, until called with null.</summary>
    public void SetSampling(SampleRing* ring)
    {
        SetTool(ToolId.Sampling, ring != null ? &SamplingTool.Attach : null);
        _context->Counting.HasOneLane = ring != null;
        _context->Sampling.Ring = ring;
        if (ring != null)
            _context->Sampling.Threshold = *CountingTool.LanesOf(_context, Counter.Instructions) + ring->Period;
    }

    /// <summary>Switches a tool on, given the method that sets its callbacks, or off. A change empties the cache.</summary>
    public void SetTool(ToolId id, delegate*<Tool*, void> attach)
    {
        if (Tool.Switch(_context, id, attach))
            CodeCache.Flush(_context);
    }

    /// <summary>Called by any thread once the owner has ended.</summary>
    public void Detach()
    {
        (_context->Regions, _context->IsTranslating, _context->Linux.IsInSystemCall, _nextInspection) = (0, 0, 0, 0);
        (_context->Simulation.Regions, _context->X64.EntryStack) = (0, 0);
        if (_context->Simulation.Model != null)
            SimulationTool.Stop(_context, forgets: true);
        SetSampling(null);
        EndProfile();
        lock (Spares)
        {
            _isUnmapped = Spares.Count >= MaxSpares && CacheList.TryUnmap(_context);
            if (!_isUnmapped)
                Spares.Push(this);
        }
    }

    /// <summary>Starts the simulation, or for null stops it unless a region needs it. Returns why it cannot start, or null.</summary>
    private string? Simulate(SimulationOptions? machine)
    {
        FollowOrders* orders = &_context->Process->Orders;
        ulong inUse = _context->Simulation.Regions > 0 ? _context->Simulation.Model->Shape : orders->Simulations > 0 ? orders->Shape : 0;
        if (machine is null)
        {
            if (inUse == 0)
                SimulationTool.Stop(_context, forgets: false);
            return null;
        }

        Installation.EnsureSimulationCompiled();
        return (inUse == 0 ? null : machine.ConflictWith(inUse))
            ?? (SimulationTool.TryStart(_context, machine.Shape, machine.ColdStart)
                ? null
                : StopCauses.Explain(StopCause.NoMemoryForModel));
    }

    private StopCause LastStopCause()
    {
        lock (Spares)
            return _isUnmapped ? StopCause.None : _context->LastStop;
    }

    /// <summary>Checks for a debugger, new signal handlers and patched code, seldom enough to take about 2% of the time.</summary>
    private string? Inspect()
    {
        const int IntervalPerCost = 50;
        Installation.EnsureCompiled();
        long start = Stopwatch.GetTimestamp();
        if (((Debugger.IsAttached ? Installation.FindObstacle() : null) ?? Installation.Ensure()) is { } obstacle)
            return obstacle;
        if (CodeCache.HasPatchedSource(_context))
            CodeCache.Flush(_context);

        long end = Stopwatch.GetTimestamp();
        _nextInspection = end + Math.Min((end - start) * IntervalPerCost, Stopwatch.Frequency / 10);
        return null;
    }
}
