using static System.FormattableString;

namespace PmcNet.Profiling.Timelines;

/// <summary>What a thread is doing. The page of a timeline has these numbers too.</summary>
internal enum LaneState
{
    /// <summary>It does not exist, or nothing is known of it.</summary>
    None,
    Running,
    Preempted,
    Blocked,

    /// <summary>It has been off the CPU since before the start, so the cause is unknown.</summary>
    Waiting,
}

/// <summary>The page of a timeline has these numbers too.</summary>
internal enum SpanKind
{
    Region,
    Compilation,
    Collection,
    Pause,
    Loss,
    Dropped,
}

/// <summary>
/// Something with a start and an end, which are nanoseconds on the kernel's clock. A gap has the number of what it lacks.
/// </summary>
internal readonly record struct TimelineSpan(SpanKind Kind, string Name, int Process, int Thread, long Start, long End, long Count = 0)
{
    public bool IsGap => Kind is SpanKind.Loss or SpanKind.Dropped;

    public static TimelineSpan Loss(string whose, long count, long start, long end) =>
        new(SpanKind.Loss, Invariant($"{count:N0} of {whose} records were lost"), 0, 0, start, end, count);

    public static TimelineSpan Dropped(string what, long count, long start) =>
        new(SpanKind.Dropped, Invariant($"{count:N0} {what} were dropped"), 0, 0, start, long.MaxValue, count);
}

/// <summary>An event's counts in successive intervals, as rates a second. An interval that has no value has NaN.</summary>
internal sealed record CounterSeries(string Name, string Unit, List<(long Start, long End, double Rate)> Points);

/// <summary>One thread's changes of state.</summary>
internal sealed class Lane(int process, int thread)
{
    public const int StateBits = 3;

    private readonly List<long> _changes = [];

    public int Process => process;

    public int Thread => thread;

    public string Name { get; set; } = "";

    public int Count => _changes.Count;

    /// <summary>What it does after its last change.</summary>
    public LaneState State
    {
        get => Count == 0 ? LaneState.None : StateOf(_changes[^1]);
        set => _changes[^1] = _changes[^1] >> StateBits << StateBits | (long)value;
    }

    /// <summary>Intervals are cut to begin no earlier.</summary>
    public long Start { get; set; }

    public void Add(long time, LaneState state) =>
        _changes.Add(Math.Max(time, Count == 0 ? 0 : _changes[^1] >> StateBits) << StateBits | (long)state);

    public IEnumerable<(long Start, long End, LaneState State)> Intervals(long end)
    {
        for (int i = 0; i < Count; i++)
        {
            (long from, long to) =
                (Math.Max(_changes[i] >> StateBits, Start), Math.Min(i + 1 < Count ? _changes[i + 1] >> StateBits : end, end));
            if (to > from)
                yield return (from, to, StateOf(_changes[i]));
        }
    }

    private static LaneState StateOf(long change) => (LaneState)(change & ((1 << StateBits) - 1));
}

/// <summary>Keeps spans up to a limit, and counts the rest.</summary>
internal sealed class SpanList(string what, int limit)
{
    private readonly List<TimelineSpan> _spans = [];
    private long _dropped, _droppedFrom = long.MaxValue;

    public void Add(TimelineSpan span)
    {
        if (_spans.Count < limit)
            _spans.Add(span);
        else
            (_dropped, _droppedFrom) = (_dropped + 1, Math.Min(_droppedFrom, span.Start));
    }

    public TimelineSpan[] Finish() => _dropped == 0 ? [.. _spans] : [.. _spans, TimelineSpan.Dropped(what, _dropped, _droppedFrom)];
}

/// <summary>Everything that a timeline holds. The spans are in order of their starts, and lie within it.</summary>
internal sealed record TimelineData(long Start, long End, Lane[] Lanes, TimelineSpan[] Spans, CounterSeries[] Counters, string[] Notes)
{
    public string Title => Invariant($"{(End - Start) / 1e6:N1} ms, {Lanes.Length:N0} thread{(Lanes.Length == 1 ? "" : "s")}");

    public static TimelineData Create(
        long start, long end, Lane[] lanes, List<TimelineSpan> spans, CounterSeries[] counters, List<string> notes)
    {
        end = Math.Max(end, start + 1);
        TimelineSpan[] within =
        [
            .. spans.Where(span => span.IsGap || (span.End > start && span.Start < end))
                .Select(span => span with { Start = Math.Clamp(span.Start, start, end), End = Math.Clamp(span.End, start, end) })
                .OrderBy(span => span.Start).ThenByDescending(span => span.End),
        ];
        if (within.Where(span => span.Kind == SpanKind.Loss).Sum(span => span.Count) is > 0 and long lost)
            notes.Add(Invariant($"{lost:N0} records were lost. Where that is marked, what is shown may be wrong."));
        notes.AddRange(within.Where(span => span.Kind == SpanKind.Dropped).Select(span =>
            Invariant($"From {(span.Start - start) / 1e6:N1} ms on, {span.Name}, past the timeline's limit. Raise that, or record less.")));
        foreach (CounterSeries series in counters)
            series.Points.RemoveAll(point => point.End <= start || point.Start >= end);
        return new TimelineData(start, end, [.. lanes.OrderBy(lane => (lane.Process, lane.Thread))], within, counters, [.. notes]);
    }
}
