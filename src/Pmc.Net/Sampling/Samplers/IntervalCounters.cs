using PmcNet.Counting;

namespace PmcNet.Sampling;

/// <summary>One event set counted on a target, read interval by interval.</summary>
internal sealed unsafe class IntervalCounters : IDisposable
{
    private readonly ReadFailures _failures = new();
    private readonly GroupReader[] _groups;
    private long[] _start, _end;
    private ReadFailures? _startFailures;
    private Reason? _stuck;
    private long _instrumentedMark;
    private bool _isPerturbed;

    /// <exception cref="PmcException">The target does not exist.</exception>
    public IntervalCounters(CountPlan plan, CountTarget target)
    {
        Counters = new TargetCounters(plan, target);
        _groups = [.. Counters.Points.SelectMany(point => point.Groups)];
        (_start, _end) = (new long[Counters.Words], new long[Counters.Words]);
    }

    public TargetCounters Counters { get; }

    private ReadFailures Failures => _failures.Any ? _failures : _startFailures ?? _failures;

    public void SetEnabled(bool enabled)
    {
        // A group that stays disabled accumulates no time, and would be reported as an exact zero.
        foreach (GroupReader reader in _groups)
            _stuck = reader.Group.SetEnabled(enabled) ?? _stuck;
    }

    /// <summary>Ends an interval and begins the next.</summary>
    public void Read()
    {
        // A failed read invalidates both the interval before it and the interval after it.
        (_start, _end, _startFailures) = (_end, _start, _failures.Any ? _failures.Copy() : null);
        _failures.Clear();
        fixed (long* end = _end)
            Counters.Snapshot(end, _failures, callerId: 0, opening: false);
        _isPerturbed = Counters.Target.Kind == TargetKind.OwnProcess && InstrumentedActivity.AnySince(_instrumentedMark);
        _instrumentedMark = InstrumentedActivity.Mark();
    }

    /// <summary>The values of the last interval.</summary>
    public void Evaluate(Span<CounterValue> values)
    {
        new TargetSpan(Counters, _start, _end, Failures, _isPerturbed).Evaluate(values);
        MarkIfStuck(values);
    }

    /// <summary>The values of the last interval on one CPU.</summary>
    public void Evaluate(OpenCounters[] points, Span<CounterValue> values)
    {
        fixed (long* start = _start, end = _end)
        {
            for (int i = 0; i < values.Length; i++)
            {
                ValueSum sum = default;
                foreach (OpenCounters point in points)
                {
                    if (point.Has(i))
                        sum.Add(point.Evaluate(i, start, end, Failures));
                }

                values[i] = !sum.IsEmpty ? Counters.Total(i, sum, null)
                    : Counters.Evaluate(i, start, end, Failures) is { HasValue: false } none ? none
                    : Counters.Total(i, sum, SampleSum.InAnotherRow);
            }
        }

        MarkIfStuck(values);
    }

    public void Dispose() => Counters.Dispose();

    private void MarkIfStuck(Span<CounterValue> values)
    {
        for (int i = 0; _stuck is not null && i < values.Length; i++)
            values[i] = CounterValue.Unavailable(values[i].Source, _stuck);
    }
}
