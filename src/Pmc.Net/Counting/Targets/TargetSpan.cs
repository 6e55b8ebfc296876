namespace PmcNet.Counting;

/// <summary>Two snapshots of a target, each ending with the wall clock. Readings and breakdowns are computed from them.</summary>
internal readonly unsafe record struct TargetSpan(TargetCounters Counters, long[] Start, long[] End, ReadFailures Failures, bool Perturbed)
{
    public long Elapsed => End[^1] - Start[^1];

    /// <summary>Whether threads created in the region are still alive. Their counts are in their parents' rows.</summary>
    public bool HasNewThreads { get; init; }

    public void Evaluate(Span<CounterValue> values)
    {
        fixed (long* start = Start, end = End)
        {
            for (int i = 0; i < Counters.Plan.Count; i++)
                values[i] = Duration(i) ?? Marked(i, Counters.Evaluate(i, start, end, Failures));
        }
    }

    /// <summary>The value of the event if it is <c>duration_time</c>, which is the same in the total and in every row.</summary>
    public CounterValue? Duration(int index) =>
        Counters.Plan.Counters[index].IsDuration ? CounterValue.Exact(CounterSource.Kernel, Elapsed, Elapsed) : null;

    public CounterValue Marked(int index, CounterValue value) =>
        Perturbed && ThreadMeter.IsPerturbed(Counters.Plan.Counters[index], value.Source, translated: true) ? value.AsPerturbed() : value;

    public CounterReading ToReading(bool isInterval = false)
    {
        var values = new CounterValue[Counters.Plan.Count];
        Evaluate(values);
        return new CounterReading(Counters.Plan, values, Elapsed) { Origin = new Origin(this, isInterval) };
    }

    /// <param name="Span">The snapshots that the reading came from.</param>
    /// <param name="IsInterval">The span begins later than its region did.</param>
    private sealed record Origin(TargetSpan Span, bool IsInterval) : ReadingOrigin
    {
        public override IReadOnlyList<BreakdownRow> Breakdown(BreakdownBy by, int cacheLevel) => new Breakdown(Span, by, cacheLevel).Rows();

        public override CounterReading Since(CounterReading earlier)
        {
            if (IsInterval || earlier.Origin is not Origin { Span: var before, IsInterval: false }
                || before.Counters != Span.Counters || before.Elapsed > Span.Elapsed)
            {
                throw new ArgumentException(
                    "Both readings must come straight from one region, and this one must be the earlier.", nameof(earlier));
            }

            long[] start = (long[])Span.Start.Clone();
            for (int i = 0; i < start.Length; i++)
                start[i] += before.End[i] - before.Start[i];
            return (Span with { Start = start }).ToReading(isInterval: true);
        }
    }
}
