using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Measures regions on a target by subtracting snapshots of counters that never stop. Any thread may use it.</summary>
internal sealed unsafe class TargetMeter : Meter
{
    private readonly TargetCounters _counters;
    private readonly ReadFailures _failures = new();

    // Each snapshot holds the counters' words and then the wall clock.
    private readonly long[] _start, _end, _resumed;
    private bool _hasClosed, _perturbed;
    private long _instrumentedMark;

    public TargetMeter(TargetCounters counters)
        : base(counters.Plan)
    {
        _counters = counters;
        (_start, _end, _resumed) = (new long[counters.Words + 1], new long[counters.Words + 1], new long[counters.Words + 1]);
    }

    public TargetCounters Counters => _counters;

    /// <exception cref="PmcException">The target does not exist, or ThrowIfUnavailable is set and an event is unavailable.</exception>
    public static TargetMeter Create(CountPlan plan, CountTarget target, Func<int, bool>? among = null)
    {
        var meter = new TargetMeter(new TargetCounters(plan, target));
        try
        {
            meter._counters.ThrowIfAsked(among);

            // A dry run, so that the region does not count the JIT compilation of Close or the buffers' first page faults.
            if (target.Kind == TargetKind.OwnProcess)
            {
                meter.Open(null, Edge.Start);
                meter.Close(null, Edge.Stop);
            }

            return meter;
        }
        catch
        {
            meter.Dispose();
            throw;
        }
    }

    public override void Begin()
    {
        (_hasClosed, _perturbed) = (false, false);
        _failures.Clear();
    }

    public override void Open(CountingThread? caller, Edge edge)
    {
        // Read does not pause the region: the target kept running, so the start snapshot stays as it is.
        if (edge == Edge.AfterRead)
            return;

        _instrumentedMark = InstrumentedActivity.Mark();
        Snapshot(_hasClosed ? _resumed : _start, caller, opening: true);
        for (int i = 0; _hasClosed && i < _start.Length; i++)
            _start[i] += _resumed[i] - _end[i];
    }

    public override void Close(CountingThread? caller, Edge edge)
    {
        Snapshot(_end, caller, opening: false);
        _hasClosed = true;
        _perturbed |= _counters.Target.Kind == TargetKind.OwnProcess && InstrumentedActivity.AnySince(_instrumentedMark);
    }

    public override void Evaluate(Span<CounterValue> values) =>
        new TargetSpan(_counters, _start, _end, _failures, _perturbed).Evaluate(values);

    public override CounterReading CreateReading(long elapsedNanoseconds) =>
        new TargetSpan(_counters, (long[])_start.Clone(), (long[])_end.Clone(), _failures.Copy(), _perturbed)
        { HasNewThreads = _counters.HasNewThreads() }.ToReading();

    public override void End()
    {
    }

    public override void Dispose() => _counters.Dispose();

    private void Snapshot(long[] snapshot, CountingThread? caller, bool opening)
    {
        // The points are read one after another, so the snapshot's time is the midpoint.
        long before = Clock.Now();
        fixed (long* words = snapshot)
            _counters.Snapshot(words, _failures, caller?.Id ?? 0, opening);
        long now = before + (Clock.Now() - before) / 2;
        snapshot[^1] = _counters.Target.Launched?.AgeAt(now) ?? now;
    }
}
