namespace PmcNet.Counting.Scopes;

/// <summary>Two snapshots of a target, each ending with the wall clock: all that a reading and its breakdowns come from.</summary>
internal readonly unsafe record struct TargetSpan(TargetCounters Counters, long[] Start, long[] End, FeedFailures Failures, bool Perturbed)
{
    public long Elapsed => End[^1] - Start[^1];

    /// <summary>Threads were born in the region and outlived it, so some rows by thread hold more than their own thread's work.</summary>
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
        return new CounterReading(Counters.Plan, values, Elapsed) { Origin = new ReadingOrigin(this) { IsInterval = isInterval } };
    }

    /// <summary>What came after an earlier span of the same region.</summary>
    public TargetSpan After(TargetSpan earlier)
    {
        long[] start = (long[])Start.Clone();
        for (int i = 0; i < start.Length; i++)
            start[i] += earlier.End[i] - earlier.Start[i];
        return this with { Start = start };
    }
}

/// <summary>What a reading knows beyond its values. One thread's has none, and so stays small.</summary>
/// <param name="Span">The snapshots of a process or another target.</param>
/// <param name="UnfinishedThreads">The threads that were still inside a flow.</param>
internal sealed record ReadingOrigin(TargetSpan? Span, int UnfinishedThreads = 0)
{
    /// <summary>The span does not begin where its region did.</summary>
    public bool IsInterval { get; init; }
}
