using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Instrumentation.Translation;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Counts one thread's instructions by running a translated copy of its code between <see cref="Enter"/> and <see cref="Leave"/>.
/// Only that thread may use it, and from native code, unless a member says otherwise.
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

    /// <summary>The running totals.</summary>
    public (long Instructions, long Branches) Counts
    {
        get => (Sum(_context->Instructions), (_context->Mode & CountingMode.Branches) != 0 ? Sum(_context->Branches) : 0);
        set
        {
            (long instructions, long branches) = Counts;
            *_context->Instructions += value.Instructions - instructions;
            *_context->Branches += value.Branches - branches;
        }
    }

    /// <summary>How often the thread has entered translated code.</summary>
    public long Entries { [MethodImpl(MethodImplOptions.AggressiveInlining)] get; private set; }

    /// <summary>How often the translator has run.</summary>
    public long Translations { [MethodImpl(MethodImplOptions.AggressiveInlining)] get => _context->Translations; }

    /// <summary>How often the thread has had to return to native code, losing the count.</summary>
    public long Stops => _context->Stops;

    /// <summary>How often the translated code has woken another thread, or given way to one.</summary>
    public long Contacts => _context->Contacts;

    /// <summary>Why it last did. Any thread may ask, also after this one has gone.</summary>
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
            thread._context->ThreadId = Libc.GetThreadId();
            return thread;
        }

        thread?.Detach();
        obstacle = Refusals.Of(
            "Instrumented counting could not map its code cache: check the limits on address space and executable memory.",
            errno, UnavailableCause.InstrumentationStopped).Text;
        return null;
    }

    /// <summary>Called before each region. Returns why the thread cannot run instrumented now, or null.</summary>
    public string? Prepare(bool countBranches)
    {
        if (_isProfileAbandoned)
            EndProfile();
        if (countBranches)
            SetMode(_context->Mode | CountingMode.Branches);
        long now = Stopwatch.GetTimestamp();
        if (now >= _nextInspection)
            return Inspect();
        if (now < _nextHookCheck && !_context->Process->HooksAreSuspect)
            return null;

        // Six system calls are too dear for each region, and cheap for a tenth of a millisecond.
        _nextHookCheck = now + Stopwatch.Frequency / 10_000;
        return Installation.Ensure(thorough: false);
    }

    /// <summary>Any thread may call this. When another takes the last region away, this one soon returns to native code.</summary>
    public void AddRegions(int change, bool fromOwner)
    {
        if (Interlocked.Add(ref _context->Regions, change) == 0 && !fromOwner)
            CodeCache.ForgetLandings(_context);
        GC.KeepAlive(this);
    }

    /// <summary>Returns in translated code.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Enter()
    {
        Entries++;
        ((delegate*<void>)_context->EnterStub)();
    }

    /// <summary>Returns in native code, wherever it is called from.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Leave()
    {
        ((delegate*<void>)_context->LeaveStub)();
        if (_context->IsTranslating != 0)
            Dispatcher.Stop(_context, StopCause.Escaped, 0);
    }

    /// <summary>Counts each block's executions from now on, which makes translated code slower.</summary>
    public void BeginProfile()
    {
        if ((_context->Mode & CountingMode.Blocks) != 0)
            throw new InvalidOperationException("This thread is already being profiled.");
        SetMode(_context->Mode | CountingMode.Blocks);
        (_context->ProfileCount, _context->IsProfileFull) = (0, false);
    }

    /// <summary>
    /// The blocks executed since the profile began or was last taken; one address may come more than once. Their instructions
    /// add up to what <see cref="Counts"/> advanced by. Null if there were more than <see cref="Limits.Profile"/>.
    /// </summary>
    public List<BlockCount>? TakeProfile()
    {
        List<BlockCount> executed = [];
        foreach (ref BlockCount block in new Span<BlockCount>(_context->Profile, _context->ProfileCount))
        {
            if (block.Executions != 0)
                executed.Add(block);
            block.Executions = 0;
        }

        return _context->IsProfileFull ? null : executed;
    }

    public void EndProfile()
    {
        _isProfileAbandoned = false;
        SetMode(_context->Mode & ~CountingMode.Blocks);
    }

    /// <summary>Any thread may call this: the profile ends when this one next prepares for a region.</summary>
    public void AbandonProfile() => _isProfileAbandoned = true;

    /// <summary>Writes a record to the ring each time its period has passed, until called with null.</summary>
    public void SetSampling(SampleRing* ring)
    {
        SetMode(ring != null ? _context->Mode | CountingMode.Samples : _context->Mode & ~CountingMode.Samples);
        _context->Samples = ring;
        _context->NextSample = ring != null ? *_context->Instructions + ring->Period : long.MaxValue;
    }

    /// <summary>Called by any thread once this one is gone.</summary>
    public void Detach()
    {
        (_context->Regions, _context->IsTranslating, _context->IsInSystemCall, _nextInspection) = (0, 0, 0, 0);
        SetSampling(null);
        EndProfile();
        lock (Spares)
        {
            // A thread that this one created may not have left its clone site yet.
            _isUnmapped = Spares.Count >= MaxSpares && _context->Clones.Position == Limits.StubBytes;
            if (_isUnmapped)
                _memory.Dispose();
            else
                Spares.Push(this);
        }
    }

    private static long Sum(long* lanes)
    {
        long sum = 0;
        for (int lane = 0; lane < ThreadContext.Lanes; lane += 4)
            sum += lanes[lane] + lanes[lane + 1] + lanes[lane + 2] + lanes[lane + 3];
        return sum;
    }

    private StopCause LastStopCause()
    {
        lock (Spares)
            return _isUnmapped ? StopCause.None : _context->LastStop;
    }

    private void SetMode(CountingMode mode)
    {
        if (_context->Mode != mode)
            CodeCache.Flush(_context);
        _context->Mode = mode;
    }

    /// <summary>Looks for what others may have changed behind our back, seldom enough to cost about a fiftieth of the time.</summary>
    private string? Inspect()
    {
        const int Thrift = 50;
        Installation.EnsureCompiled();
        long start = Stopwatch.GetTimestamp();
        if (((Debugger.IsAttached ? Installation.FindObstacle() : null) ?? Installation.Ensure()) is { } obstacle)
            return obstacle;
        if (CodeCache.HasPatchedSource(_context))
            CodeCache.Flush(_context);

        long end = Stopwatch.GetTimestamp();
        _nextInspection = end + Math.Min((end - start) * Thrift, Stopwatch.Frequency / 10);
        return null;
    }
}
