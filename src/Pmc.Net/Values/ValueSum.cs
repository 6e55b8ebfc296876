namespace PmcNet;

/// <summary>Adds up one event's values from many threads, CPUs or visits, each already scaled by its own times.</summary>
internal struct ValueSum
{
    private CounterValue _counted, _missing;
    private long _unscheduledTime;
    private bool _hasAny;

    public readonly bool IsEmpty => !_hasAny;

    public void Add(in CounterValue value)
    {
        _hasAny = true;
        if (value.HasValue)
        {
            _counted = _counted.HasValue ? _counted.Plus(value) : value;
            return;
        }

        if (_missing.Status != CounterStatus.Unavailable)
            _missing = value;
        _unscheduledTime += value.TimeEnabled;
    }

    /// <summary>
    /// The total. One part that is unavailable makes it so. A part that ran too briefly to get a counter does not: it is estimated
    /// at the rate of the rest, and the total says that it is scaled.
    /// </summary>
    public readonly CounterValue Total(CounterSource source)
    {
        if (_missing.Status == CounterStatus.Unavailable)
            return CounterValue.Unavailable(source, _missing.Details!);
        if (_unscheduledTime == 0 || !_counted.HasValue)
            return _counted.HasValue ? _counted : _missing;
        return _counted.TimeEnabled == 0 ? _missing : Extrapolated();
    }

    private readonly CounterValue Extrapolated()
    {
        long enabled = _counted.TimeEnabled + _unscheduledTime;
        long value = (long)Int128.Min((Int128)_counted.Value * enabled / _counted.TimeEnabled, long.MaxValue);
        return _counted.Status == CounterStatus.Perturbed ? _counted : new CounterValue(
            CounterStatus.Scaled, _counted.Source, value, _counted.Raw, enabled, _counted.TimeRunning, _counted.Overhead,
            Reasons.Multiplexed.Id);
    }
}
