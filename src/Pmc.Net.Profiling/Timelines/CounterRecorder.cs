namespace PmcNet.Profiling.Timelines;

/// <summary>Keeps a timeline's counters, up to a number of values.</summary>
internal sealed class CounterRecorder(int maxValues)
{
    private readonly Dictionary<int, string> _reasons = [];
    private long _room = maxValues, _dropped, _droppedFrom;

    public CounterSeries[] Series { get; private set; } = [];

    public IEnumerable<string> Notes => _reasons.Select(reason => $"{Series[reason.Key].Name}: {reason.Value}");

    public TimelineSpan[] Gaps => _dropped > 0 ? [TimelineSpan.Dropped("values of counters", _dropped, _droppedFrom)] : [];

    /// <summary>Instrumentation would change what the timeline shows, so only the kernel's counters are used.</summary>
    public SamplingSession Start(TimelineOptions options) => Pmc.StartSampling(options.Counters!, Add, new SamplingOptions
    {
        Scope = options.SampledScope,
        Target = options.Target,
        Interval = options.Interval,
        Backend = CountBackend.Hardware,
    });

    private void Add(in Sample sample)
    {
        if (Series.Length == 0)
        {
            Series = [.. sample.Events.Select(
                info => new CounterSeries(info.Name, info.Unit == "ns" ? "s/s" : $"{info.Unit}/s", []))];
        }

        long start = sample.Time - sample.ElapsedNanoseconds;
        for (int i = 0; i < Series.Length && sample.ElapsedNanoseconds > 0; i++)
        {
            if (sample[i].Reason is { } reason && sample[i].Cause != UnavailableCause.NoSuchTarget)
                _reasons.TryAdd(i, reason);
            double amount = sample[i].TryGetValue(out long count) ? count * (sample.Events[i].IsTime ? 1e-9 : sample.Events[i].Scale)
                : double.NaN;
            if (_room-- > 0)
                Series[i].Points.Add((start, sample.Time, amount * 1e9 / sample.ElapsedNanoseconds));
            else
                _droppedFrom = _dropped++ == 0 ? start : _droppedFrom;
        }
    }
}
