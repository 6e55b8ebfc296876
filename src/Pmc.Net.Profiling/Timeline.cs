using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Timelines;
using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>How one thread spent a timeline. Time of which nothing is known is in none of the three.</summary>
/// <param name="ProcessId">Its process.</param>
/// <param name="ThreadId">The kernel's id.</param>
/// <param name="Name">Its last name, as the kernel has it: 15 bytes at most.</param>
/// <param name="Running">On a CPU.</param>
/// <param name="Preempted">Off the CPU, although it could have gone on.</param>
/// <param name="Blocked">From when it began to wait for something until it ran again.</param>
public sealed record ThreadTimes(int ProcessId, int ThreadId, string Name, TimeSpan Running, TimeSpan Preempted, TimeSpan Blocked);

/// <summary>When each thread ran, was preempted or was blocked, beside collections, compilations, named regions and counters.</summary>
/// <example>
/// <code>
/// using var session = Timeline.Start();
/// using (session.Region("work"))
///     Work();
/// using var page = File.CreateText("timeline.html");
/// session.Stop().WriteHtml(page);
/// </code>
/// </example>
public sealed class Timeline
{
    internal Timeline(TimelineData data) => Data = data;

    /// <summary>The time that it covers.</summary>
    public TimeSpan Duration => TimeSpan.FromTicks((Data.End - Data.Start) / 100);

    /// <summary>The threads, by process and id.</summary>
    public IReadOnlyList<ThreadTimes> Threads => field ??= Array.AsReadOnly(Array.ConvertAll(Data.Lanes, lane =>
    {
        TimeSpan In(LaneState state) =>
            TimeSpan.FromTicks(lane.Intervals(Data.End).Where(each => each.State == state).Sum(each => each.End - each.Start) / 100);
        return new ThreadTimes(lane.Process, lane.Thread, lane.Name, In(LaneState.Running), In(LaneState.Preempted), In(LaneState.Blocked));
    }));

    /// <summary>The records that the kernel or a runtime had to drop. The outputs show where.</summary>
    public long LostRecords => Data.Spans.Where(span => span.Kind == SpanKind.Loss).Sum(span => span.Count);

    /// <summary>The intervals that were left out, past <see cref="TimelineOptions.MaxIntervals"/>.</summary>
    public long DroppedIntervals => Data.Spans.Where(span => span.Kind == SpanKind.Dropped).Sum(span => span.Count);

    /// <summary>What is missing, and why.</summary>
    public IReadOnlyList<string> Notes => Data.Notes.AsReadOnly();

    internal TimelineData Data { get; }

    /// <summary>Starts a timeline, by default of every thread of this process. It needs no privilege for one's own processes.</summary>
    /// <exception cref="EventSyntaxException">A counter is malformed or unknown.</exception>
    /// <exception cref="PmcException">The system is not Linux, or the target does not exist or is refused.</exception>
    public static TimelineSession Start(TimelineOptions? options = null)
    {
        Profiler.RequireLinux();
        return new TimelineSession(options ?? new TimelineOptions());
    }

    /// <summary>Writes one HTML page that needs nothing else, with zoom, panning and tooltips.</summary>
    public void WriteHtml(TextWriter writer) => TimelinePage.Write(Data, writer ?? throw new ArgumentNullException(nameof(writer)));

    /// <summary>Writes a picture.</summary>
    public void WriteSvg(TextWriter writer) => TimelinePicture.Write(Data, writer ?? throw new ArgumentNullException(nameof(writer)));

    /// <summary>Writes the trace-event JSON that Perfetto opens.</summary>
    public void WriteTraceEvents(TextWriter writer) =>
        TraceEventFile.Write(Data, writer ?? throw new ArgumentNullException(nameof(writer)));

    /// <summary>A table of each thread's times.</summary>
    public override string ToString() => TextReport.Capture(writer =>
    {
        writer.WriteLine($"{"running ms",12} {"preempted ms",13} {"blocked ms",12}  thread");
        foreach (ThreadTimes thread in Threads)
        {
            writer.WriteLine(Invariant($"{thread.Running.TotalMilliseconds,12:N2} {thread.Preempted.TotalMilliseconds,13:N2} ")
                + Invariant($"{thread.Blocked.TotalMilliseconds,12:N2}  {TextReport.Printable(thread.Name)} {thread.ThreadId}"));
        }

        TextReport.WriteNotes(Notes, writer);
    });
}
