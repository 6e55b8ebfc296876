using PmcNet.Counting;
using PmcNet.Events;

namespace PmcNet.Sampling;

/// <summary>
/// Reads the events of a set that samples cannot carry: virtual counters and times such as <c>user_time</c>. The delivery thread reads them
/// as it delivers each row.
/// </summary>
internal sealed unsafe class DeliveryCounters : IDisposable
{
    private readonly SampledSet _set;
    private readonly OpenCounters _counters;
    private readonly ReadFailures _failures = new();
    private readonly bool _isOneThread;
    private long[] _start, _end;
    private ReadFailures? _startFailures;

    public DeliveryCounters(SamplingPlan plan, SampledSet set)
    {
        (_set, _isOneThread) = (set, plan.IsCallingThread);
        bool isOwn = plan.IsCallingThread || plan.Target.Kind == TargetKind.OwnProcess;
        var binder = new CounterBinder(set.Counting);
        binder.AddModules(isOwn ? CountScope.Process : null, _ => true);
        if (plan.IsEventBased && set.Counting.Set.Events.Any(e => e.Kind == RequestedEventKind.Tool))
        {
            if (plan.Target.Kind == TargetKind.OwnProcess)
                binder.AddUsage(wholeProcess: true, onlyRefused: true);
            else if (plan.Target.FollowsThreads)
                TaskTimesReader.AddTo(binder, plan.Target);
        }

        _counters = new OpenCounters(binder.RefuseTheRest());
        (_start, _end) = (new long[_counters.Words], new long[_counters.Words]);
    }

    public void ThrowIfAsked()
    {
        foreach (int index in _set.ReadAtDelivery)
        {
            if (_set.Counting.Options.ThrowIfUnavailable && !IsDuration(index) && _counters.ObstacleOf(index) is { } reason)
                throw _set.Counting.CannotCount(index, reason);
        }
    }

    /// <summary>Discards what has been counted so far, so that the next row starts from now.</summary>
    public void Restart()
    {
        Snapshot();
        Advance();
    }

    /// <param name="row">Gets the values.</param>
    /// <param name="isFirst">Whether this is the first row of its instant. Only that row gets the values.</param>
    public void Fill(SampleRow row, bool isFirst)
    {
        if (isFirst)
            Snapshot();
        fixed (long* start = _start, end = _end)
        {
            foreach (int index in _set.ReadAtDelivery)
            {
                CounterInfo counter = _set.Counting.Counters[index];
                CounterValue value = IsDuration(index) ? CounterValue.Exact(
                    CounterSource.Kernel, row.ElapsedNanoseconds, row.ElapsedNanoseconds)
                    : isFirst ? _counters.Evaluate(index, start, end, _failures.Any ? _failures : _startFailures ?? _failures)
                    : _set.Counting.Unavailable(index, _counters.Bindings[index].Unavailable ?? SampleSum.InAnotherRow);
                row.Values[index] = _isOneThread && counter.Virtual?.Extent == CounterExtent.Thread
                    ? value.WithNote(Reasons.OfWholeProcess)
                    : value;
            }
        }

        if (isFirst)
            Advance();
    }

    public void Dispose() => _counters.Dispose();

    private bool IsDuration(int index) =>
        _set.Counting.Set.Events[index] is { Kind: RequestedEventKind.Tool, CanonicalName: "duration_time" };

    private void Snapshot()
    {
        _failures.Clear();
        fixed (long* end = _end)
            _counters.SnapshotOuter(end, _failures, opening: true);
    }

    // A failed read invalidates both the row before it and the row after it.
    private void Advance() => (_start, _end, _startFailures) = (_end, _start, _failures.Any ? _failures.Copy() : null);
}
