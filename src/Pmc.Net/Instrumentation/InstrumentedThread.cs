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

    private readonly CacheMemory _memory;
    private readonly ThreadContext* _context;
    private long _nextInspection, _nextHookCheck;
    private bool _isUnmapped;
    private volatile bool _isProfileAbandoned;

    private InstrumentedThread(CacheMemory memory)
    {
        _memory = memory;
        _context = memory.Context;
    }

    public ThreadContext* Context => _context;

    /// <summary>The running totals. Setting them leaves <see cref="Counter.Stops"/> as it is.</summary>
    public CounterTotals Counts
    {
        get
        {
            CounterTotals totals;
            Read((long*)&totals);
            return totals;
        }

        set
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
    public string LastStop => "Instrumented counting had to return the thread to native code. " + LastStopCause() switch
    {
        StopCause.UnknownInstruction =>
            "It met an instruction that it cannot translate, such as one of APX, a far branch or a transaction.",
        StopCause.Interrupt => "It met a breakpoint or a software interrupt. Detach the debugger, or keep that code out of the region.",
        StopCause.NotExecutable => "The program jumped to memory that cannot be read or executed.",
        StopCause.SingleStep => "The program began to single-step itself.",
        StopCause.HandlerReplaced => "The program replaced a handler for faults. Install it before the region.",
        StopCause.TooManyCloneSites => "The program creates threads or processes from too many different places.",
        StopCause.RestartableSequence => "It met a restartable sequence, as tcmalloc has, which is atomic only at its own address.",
        StopCause.SharedSignalStack =>
            "A fault was to be handled on the alternate signal stack, which the handlers of other signals use too.",
        StopCause.Escaped => "A signal handler jumped out of the region's code, and did not return to it.",
        _ => "The thread has ended since.",
    };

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
        if (thread is null && CacheMemory.TryCreate(out errno) is { } memory)
            thread = new InstrumentedThread(memory);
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
    public string? Prepare(int counters = 0)
    {
        if (_isProfileAbandoned)
            EndProfile();
        if ((counters & ~_context->Counting.Wanted & ~(1 << (int)Counter.Instructions)) != 0)
            CodeCache.Flush(_context);
        _context->Counting.Wanted |= counters;
        long now = Stopwatch.GetTimestamp();
        if (now >= _nextInspection)
            return Inspect();
        if (now < _nextHookCheck && !_context->Process->HooksAreSuspect)
            return null;

        // Checking the signal handlers takes six system calls, so it is done at most every 0.1 ms.
        _nextHookCheck = now + Stopwatch.Frequency / 10_000;
        return Installation.Ensure(thorough: false);
    }

    /// <summary>Writes <see cref="Counts"/> to a snapshot.</summary>
    public void Read(long* totals) => CountingTool.Read(_context, totals);

    /// <summary>Any thread may call this. If another thread removes the last region, the owner soon returns to native code.</summary>
    public void AddRegions(int change, bool fromOwner)
    {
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

    /// <summary>Counts each block's executions from now on, which makes translated code slower.</summary>
    public void BeginProfile()
    {
        if (_context->Tools[(int)ToolId.BlockProfile].IsOn)
            throw new InvalidOperationException("This thread is already being profiled.");
        SetTool(ToolId.BlockProfile, &BlockProfileTool.Attach);
        (_context->Profile.Count, _context->Profile.IsFull) = (0, false);
    }

    /// <summary>
    /// The blocks executed since the profile began or was last taken; one address may come more than once. Their instructions
    /// add up to what <see cref="Counts"/> advanced by. Null if there were more than <see cref="Limits.Profile"/>.
    /// </summary>
    public List<BlockCount>? TakeProfile()
    {
        List<BlockCount> executed = [];
        foreach (ref BlockCount block in new Span<BlockCount>(_context->Profile.Blocks, _context->Profile.Count))
        {
            if (block.Executions != 0)
                executed.Add(block);
            block.Executions = 0;
        }

        return _context->Profile.IsFull ? null : executed;
    }

    public void EndProfile()
    {
        _isProfileAbandoned = false;
        SetTool(ToolId.BlockProfile, null);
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
        Tool* tool = _context->Tools + (int)id;
        if (tool->IsOn == (attach != null))
            return;

        CodeCache.Flush(_context);
        *tool = new Tool { IsOn = attach != null };
        if (tool->IsOn)
            attach(tool);
    }

    /// <summary>Called by any thread once the owner has ended.</summary>
    public void Detach()
    {
        (_context->Regions, _context->IsTranslating, _context->Linux.IsInSystemCall, _nextInspection) = (0, 0, 0, 0);
        SetSampling(null);
        EndProfile();
        lock (Spares)
        {
            // A cache that created threads is never unmapped, since one of them may still be at its clone site.
            _isUnmapped = Spares.Count >= MaxSpares && _context->Linux.Clones.Position == Limits.StubBytes;
            if (_isUnmapped)
                _memory.Dispose();
            else
                Spares.Push(this);
        }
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
