using static System.FormattableString;

namespace PmcNet.Profiling.Timelines;

/// <summary>One row of a drawn timeline: a counter, a thread's states, or spans in order of their starts.</summary>
internal sealed record TimelineRow(string Label, CounterSeries? Counter = null, Lane? Lane = null, List<TimelineSpan>? Spans = null);

/// <summary>Arranges a timeline in rows, for the page and the picture alike.</summary>
internal static class TimelineRows
{
    // Spans that overlap go to further rows, and past these they share the last.
    private const int MaxDepth = 8;

    public static readonly string[] StateNames = ["", "running", "preempted", "blocked", "off the CPU since before the start"];
    public static readonly string[] StateColours = ["none", "#2e9e4f", "#e8871e", "#d5dbe3", "#eef0f3"];
    public static readonly string[] SpanNames = ["region", "JIT", "collection", "pause", "lost records", "dropped"];
    public static readonly string[] SpanColours = ["#8fbcf2", "#c9a6f0", "#f08c9b", "#f7c6cd", "#d92d20", "#6b7280"];

    public static List<TimelineRow> Of(TimelineData data)
    {
        List<TimelineRow> rows = [.. data.Counters.Select(series => new TimelineRow($"{series.Name} ({series.Unit})", Counter: series))];
        rows.AddRange(Stack("missing data", data.Spans.Where(span => span.IsGap)));
        var spans = data.Spans.Where(span => !span.IsGap).ToLookup(span => (span.Process, span.Thread));
        var lanes = data.Lanes.ToLookup(lane => (lane.Process, lane.Thread));
        foreach (var (process, thread) in lanes.Select(same => same.Key).Union(spans.Select(same => same.Key)).Order())
        {
            rows.AddRange(lanes[(process, thread)].Select(lane => new TimelineRow(Invariant($"{lane.Name} {thread}"), Lane: lane)));
            string label = thread == 0 ? Invariant($"GC of {process}") : lanes.Contains((process, thread)) ? ""
                : Invariant($"thread {thread}");
            rows.AddRange(Stack(label, spans[(process, thread)]));
        }

        return rows;
    }

    private static List<TimelineRow> Stack(string label, IEnumerable<TimelineSpan> spans)
    {
        List<TimelineRow> rows = [];
        foreach (TimelineSpan span in spans)
        {
            TimelineRow? free = rows.Find(row => row.Spans![^1].End <= span.Start);
            if (free is null && rows.Count < MaxDepth)
                rows.Add(new TimelineRow(rows.Count == 0 ? label : "", Spans: []));
            (free ?? rows[^1]).Spans!.Add(span);
        }

        return rows;
    }
}
