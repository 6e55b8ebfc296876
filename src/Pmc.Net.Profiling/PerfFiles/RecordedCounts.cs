using PmcNet.Counting;
using PmcNet.Machines;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>A count, and the nanoseconds for which its event was enabled and running.</summary>
internal readonly record struct Tally(long Count, long Enabled, long Running)
{
    /// <summary>Null if any of the three has fallen.</summary>
    public Tally? Since(Tally earlier) => Count >= earlier.Count && Enabled >= earlier.Enabled && Running >= earlier.Running
        ? new Tally(Count - earlier.Count, Enabled - earlier.Enabled, Running - earlier.Running)
        : null;

    public Tally Plus(Tally other) => new(Sum(Count, other.Count), Sum(Enabled, other.Enabled), Sum(Running, other.Running));

    private static long Sum(long a, long b) => (long)Math.Min((ulong)a + (ulong)b, long.MaxValue);
}

/// <summary>One event's count on one CPU or thread. The id of the other is -1.</summary>
internal sealed record RecordedCount(int Event, int Cpu, int Thread, string ThreadName, Tally Tally);

/// <summary>The counts of one round, added up as perf does it, so that both report the same numbers.</summary>
internal sealed record RecordedCounts(CountPlan Plan, PerfHeader Header, List<RecordedCount> Counts, long Elapsed) : ReadingOrigin
{
    private const BreakdownBy WithinDie = BreakdownBy.Core | BreakdownBy.Die;
    private const BreakdownBy InTopology = WithinDie | BreakdownBy.Socket | BreakdownBy.Node;

    private static readonly Reason Absent = Reason.Of(UnavailableCause.NotSupported, "The file has no count of this event.");

    /// <summary>The total is scaled as one counter, while a row adds up its CPUs' scaled counts.</summary>
    public CounterReading Whole => new(Plan, Values(Counts, Total), Elapsed) { Origin = this };

    public override IReadOnlyList<BreakdownRow> Breakdown(BreakdownBy by, int cacheLevel)
    {
        bool hasCpus = Counts.Exists(count => count.Cpu >= 0);
        BreakdownBy possible = (Counts.Exists(count => count.Thread >= 0) ? BreakdownBy.Thread : 0) | (hasCpus ? BreakdownBy.Cpu : 0)
            | (hasCpus && Counts.TrueForAll(count => (uint)count.Cpu < Header.Places.Length) ? InTopology : 0);
        if ((by & ~(Header.HasNodes ? possible : possible & ~BreakdownBy.Node)) is not 0 and var lacking)
            throw new InvalidOperationException($"The counts were not recorded in a way that can be broken down by {lacking}.");

        return [.. Counts.GroupBy(count => KeyOf(count, by)).OrderBy(row => row.Key.Order).Select(row => RowOf(row.Key, [.. row]))];
    }

    private CounterValue Total(IEnumerable<RecordedCount> same, int index) =>
        ValueOf(same.Aggregate(default(Tally), (sum, count) => sum.Plus(count.Tally)), index);

    private RowKey KeyOf(RecordedCount count, BreakdownBy by)
    {
        bool Has(BreakdownBy flags) => (by & flags) != 0;
        CpuPlace? place = Has(InTopology) ? Header.Places[count.Cpu] : null;
        return new RowKey
        {
            ThreadId = Has(BreakdownBy.Thread) ? count.Thread : null,
            ThreadName = Has(BreakdownBy.Thread) ? count.ThreadName : null,
            Node = Has(BreakdownBy.Node) ? place!.Node : null,
            Socket = Has(WithinDie | BreakdownBy.Socket) ? place!.Socket : null,
            Die = Has(WithinDie) ? place!.Die : null,
            Core = Has(BreakdownBy.Core) ? place!.Core : null,
            Cpu = Has(BreakdownBy.Cpu) ? count.Cpu : null,
        };
    }

    private BreakdownRow RowOf(RowKey key, List<RecordedCount> counts)
    {
        CounterValue Sum(IEnumerable<RecordedCount> same, int index)
        {
            CounterValue[] values = [.. same.Select(count => ValueOf(count.Tally, index))];
            return values.Where(value => value.HasValue).DefaultIfEmpty(values[0]).Aggregate((sum, value) => sum.Plus(value));
        }

        // An event that nothing could count is shown as such in every row.
        int cpus = counts.Select(count => count.Cpu).Where(cpu => cpu >= 0).Distinct().Count();
        int PointsOf(int index) => Counts.Exists(count => count.Event == index)
            ? counts.Where(count => count.Event == index).DistinctBy(count => count.Cpu).Count()
            : Math.Max(cpus, 1);
        return new BreakdownRow(
            key, new CounterReading(Plan, Values(counts, Sum), Elapsed), [.. Enumerable.Range(0, Plan.Count).Select(PointsOf)], cpus);
    }

    private CounterValue[] Values(List<RecordedCount> counts, Func<IEnumerable<RecordedCount>, int, CounterValue> sum)
    {
        ILookup<int, RecordedCount> byEvent = counts.ToLookup(count => count.Event);
        return [.. Enumerable.Range(0, Plan.Count).Select(i => byEvent.Contains(i) ? sum(byEvent[i], i) : Plan.Unavailable(i, Absent))];
    }

    /// <summary>perf scales in floating point, and cuts the fraction off.</summary>
    private CounterValue ValueOf(Tally tally, int index)
    {
        var value = CounterValue.FromDeltas(Plan.UsualSource(index), tally.Count, tally.Enabled, tally.Running);
        if (value.Status != CounterStatus.Scaled)
            return value;
        long scaled = (long)Math.Min((double)tally.Count * tally.Enabled / tally.Running, 9e18);
        return new CounterValue(value.Status, value.Source, scaled, tally.Count, tally.Enabled, tally.Running, 0, value.ReasonId);
    }
}
