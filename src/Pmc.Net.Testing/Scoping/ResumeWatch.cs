using System.Collections.Concurrent;
using System.Diagnostics.Tracing;
using PmcNet.HandOffs;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet.Testing.Scoping;

/// <summary>Work that ran outside an action's execution context, and that the action caused or waited for.</summary>
/// <param name="Nanoseconds">Its CPU time.</param>
/// <param name="Bytes">What it allocated.</param>
/// <param name="IsFromTimer">It began with a timer.</param>
internal readonly record struct OutsideWork(long Nanoseconds, long Bytes, bool IsFromTimer = false)
{
    /// <summary>It is more than the passing on of a completion.</summary>
    public bool Matters => Nanoseconds > 300_000 || Bytes > 1024;
}

/// <summary>
/// Finds out what an async flow waits for. The thread pool tells a listener of each item that is queued and taken, on the thread that does
/// so. Each item inherits the work that led to it outside the flow, so that work is known when the flow is resumed.
/// </summary>
internal sealed class ResumeWatch : EventListener
{
    private const int Queued = 30, Taken = 31;
    private const EventKeywords ThreadPoolEvents = (EventKeywords)0x2;

    // An idle worker spins for a while, which looks like work until it takes its next item.
    private const long LongestSpin = 1_000_000;

    private readonly AsyncLocal<Trial?> _flow;
    private Trial? _trial;

    public ResumeWatch() => _flow = new AsyncLocal<Trial?>(OnChange);

    /// <summary>Runs one call. Returns whether work outside its flow mattered, and how often a timer resumed the flow.</summary>
    /// <param name="run">Runs the action through the wrapper that it receives, and waits for it.</param>
    public (bool IsHidden, int Timers) Watch(Action<Action<Action>> run)
    {
        var trial = new Trial();
        foreach (int thread in ProcFiles.ThreadsOf(Environment.ProcessId))
            trial.Threads[thread] = new Worker { Clock = ThreadClock.Of(thread) };
        _trial = trial;
        try
        {
            run(action =>
            {
                _flow.Value = trial;
                action();
            });
            IdleWorkers.AwaitAsleep();
        }
        finally
        {
            _trial = null;
        }

        foreach (var (thread, worker) in trial.Threads)
            trial.IsHidden |= worker.IsCaused && ThreadClock.Of(thread) - worker.Clock > LongestSpin;
        return (trial.IsHidden, trial.Timers);
    }

    protected override void OnEventSourceCreated(EventSource eventSource)
    {
        if (eventSource.Name == "System.Diagnostics.Eventing.FrameworkEventSource")
            EnableEvents(eventSource, EventLevel.Verbose, ThreadPoolEvents);
    }

    protected override void OnEventWritten(EventWrittenEventArgs eventData)
    {
        if (_trial is not { } trial || eventData is not { EventId: Queued or Taken, Payload: [long item] })
            return;

        Worker worker = trial.Current();
        if (eventData.EventId == Queued)
        {
            OutsideWork work = worker.IsInFlow ? default : worker.Work();
            trial.Items[item] = (work, worker.IsInFlow || worker.IsCaused);
            worker.Restart(work, worker.IsCaused);
            return;
        }

        trial.IsHidden |= worker.IsCaused && worker.Work().Nanoseconds > LongestSpin;
        trial.Items.TryRemove(item, out (OutsideWork Work, bool IsCaused) origin);
        worker.Restart(origin.Work, origin.IsCaused);
    }

    private void OnChange(AsyncLocalValueChangedArgs<Trial?> change)
    {
        if (_trial is not { } trial || (change.CurrentValue != trial && change.PreviousValue != trial))
            return;

        Worker worker = trial.Current();
        worker.IsInFlow = change.CurrentValue == trial;
        if (worker.IsInFlow && change.ThreadContextChanged && Libc.GetThreadId() != trial.Caller)
        {
            OutsideWork work = worker.Work();
            trial.IsHidden |= work.Matters;
            Interlocked.Add(ref trial.Timers, work.IsFromTimer ? 1 : 0);
        }

        worker.Restart(default, isCaused: false);
    }

    private sealed class Trial
    {
        public int Timers;

        public int Caller { get; } = Libc.GetThreadId();

        public ConcurrentDictionary<int, Worker> Threads { get; } = new();

        public ConcurrentDictionary<long, (OutsideWork Work, bool IsCaused)> Items { get; } = new();

        public bool IsHidden { get => Volatile.Read(ref field); set => field |= value; }

        public Worker Current() => Threads.GetOrAdd(Libc.GetThreadId(), thread => new Worker { Clock = ThreadClock.Of(thread) });
    }

    /// <summary>One thread, and what it has done since it last took an item or left the flow.</summary>
    private sealed class Worker
    {
        // The listener's own events take about this much each.
        private const int BytesOfEvent = 256;

        private OutsideWork _inherited;
        private long? _allocated;

        public long Clock { get; set; }

        public bool IsInFlow { get; set; }

        /// <summary>The flow queued its item, or one that led to it.</summary>
        public bool IsCaused { get; private set; }

        public OutsideWork Work() => Thread.CurrentThread.Name switch
        {
            ".NET Timer" => new OutsideWork(0, 0, IsFromTimer: true),
            ".NET Sockets" => default,
            _ => _inherited with
            {
                Nanoseconds = _inherited.Nanoseconds + ThreadClock.Of(Libc.GetThreadId()) - Clock,
                Bytes = _inherited.Bytes + Math.Max(GC.GetAllocatedBytesForCurrentThread() - _allocated - BytesOfEvent ?? 0, 0),
            },
        };

        public void Restart(OutsideWork inherited, bool isCaused) =>
            (_inherited, IsCaused, Clock, _allocated) =
                (inherited, isCaused, ThreadClock.Of(Libc.GetThreadId()), GC.GetAllocatedBytesForCurrentThread());
    }
}
