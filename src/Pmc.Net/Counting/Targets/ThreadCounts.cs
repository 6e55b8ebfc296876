using PmcNet.Events;
using PmcNet.Instrumentation;

namespace PmcNet.Counting;

/// <summary>The instrumented counts of each thread of the process, which complete a reading of its other events.</summary>
/// <param name="Plan">The events.</param>
/// <param name="Threads">The counts, by thread id.</param>
/// <param name="Gaps">The threads that were not followed all the time.</param>
/// <param name="Obstacle">Why there are no counts at all, or null.</param>
internal sealed record ThreadCounts(CountPlan Plan, Dictionary<int, FollowedThread> Threads, ThreadGaps Gaps, Reason? Obstacle)
{
    private static readonly Reason InCreatorsRow = Reason.Of(
        UnavailableCause.NotSupported, "The event is counted only as a total, or in the row of the thread that started this one.");

    /// <summary>The <see cref="Counter"/> for an event, if the plan has it counted by instrumenting all threads.</summary>
    public static int? SlotOf(CountPlan plan, RequestedEvent requested) => plan.AlwaysTranslates ? (int?)plan.CounterOf(requested) : null;

    public static CounterTotals Sum(CounterTotals left, CounterTotals right, int sign = 1)
    {
        for (int i = 0; i < CounterTotals.Length; i++)
            left[i] += sign * right[i];
        return left;
    }

    /// <summary>Puts the totals in the places of their events.</summary>
    public void Replace(Span<CounterValue> values) =>
        Replace(values, Threads.Values.Aggregate(default(CounterTotals), (sum, thread) => Sum(sum, thread.Totals)), Gaps.Summary);

    public CounterReading AddTo(CounterReading others)
    {
        CounterValue[] values = [.. others];
        Replace(values);
        return new CounterReading(Plan, values, others.ElapsedNanoseconds) { Origin = new Origin(this, others) };
    }

    private void Replace(Span<CounterValue> values, CounterTotals totals, string? gap)
    {
        for (int i = 0; i < Plan.Count; i++)
        {
            if (SlotOf(Plan, Plan.Set.Events[i]) is not { } slot)
                continue;

            CounterValue value = CounterTotals.ValueOf((Counter)slot, totals[slot]);
            values[i] = Obstacle is not null ? CounterValue.Unavailable(value.Source, Obstacle)
                : gap is null ? value
                : value.AsPartial(Reason.Note(gap));
        }
    }

    private BreakdownRow Row(RowKey key, BreakdownRow? others, long elapsed, Action<CounterValue[]> fill)
    {
        CounterValue[] values = others is null ? [.. Enumerable.Range(0, Plan.Count).Select(i => Plan.Unavailable(i, InCreatorsRow))]
            : [.. others.Reading];
        fill(values);
        int[] covered = [.. Plan.Set.Events.Select((e, i) => SlotOf(Plan, e) is not null || others?.Covers(i) == true ? 1 : 0)];
        return new BreakdownRow(key, new CounterReading(Plan, values, elapsed), covered, 0);
    }

    private BreakdownRow[] RowsOfThreads(IEnumerable<BreakdownRow> others, long elapsed)
    {
        Dictionary<int, BreakdownRow> known = others.ToDictionary(row => row.ThreadId!.Value);
        Dictionary<int, (string Name, string Cause)> gaps = Gaps.Threads.ToDictionary(gap => gap.Id, gap => (gap.Name, gap.Cause));
        return [.. Threads.Keys.Union(gaps.Keys).Union(known.Keys).Order().Select(id =>
        {
            (FollowedThread? thread, (string? Name, string? Cause) gap) = (Threads.GetValueOrDefault(id), gaps.GetValueOrDefault(id));
            string? name = thread is { Name.Length: > 0 } ? thread.Name : gap.Name ?? known.GetValueOrDefault(id)?.ThreadName;
            string? cause = gap.Cause is null ? null : $"The thread was not followed all the time. {gap.Cause}";
            return Row(
                new RowKey { ThreadId = id, ThreadName = name ?? "" }, known.GetValueOrDefault(id), elapsed,
                values => Replace(values, thread?.Totals ?? default, cause));
        })];
    }

    private sealed record Origin(ThreadCounts Counts, CounterReading Others) : ReadingOrigin
    {
        public override IReadOnlyList<BreakdownRow> Breakdown(BreakdownBy by, int cacheLevel)
        {
            // Instrumented counts belong to no PMU.
            ILookup<bool, BreakdownRow> rows = Others.Breakdown(by, cacheLevel).ToLookup(row => row.Pmu is null);
            long elapsed = Others.ElapsedNanoseconds;
            BreakdownRow[] ours = by.HasFlag(BreakdownBy.Thread)
                ? Counts.RowsOfThreads(rows[true], elapsed)
                : [Counts.Row(new RowKey(), rows[true].FirstOrDefault(), elapsed, values => Counts.Replace(values))];
            return Array.AsReadOnly<BreakdownRow>([.. ours.Concat(rows[false]).OrderBy(row => row.ThreadId)]);
        }

        public override CounterReading Since(CounterReading earlier)
        {
            // The other events' origin refuses a reading of another region.
            var before = earlier.Origin as Origin;
            CounterReading others = Others.Since(before?.Others ?? earlier);
            Dictionary<int, FollowedThread> threads = Counts.Threads.ToDictionary(thread => thread.Key, thread => thread.Value with
            {
                Totals = Sum(thread.Value.Totals, before!.Counts.Threads.GetValueOrDefault(thread.Key)?.Totals ?? default, sign: -1),
            });
            return (Counts with { Threads = threads }).AddTo(others);
        }
    }
}
