using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc timechart</c>: records a timeline and draws it.</summary>
internal static class TimechartCommand
{
    private const string DefaultFile = "timeline.html";

    private static readonly Flag
        Output = new("-o --output FILE",
            $"A page (.html), a picture (.svg) or Perfetto's events (.json); may be repeated. {DefaultFile} by default"),
        Events = new("-e --event EVENTS", "The counters to show; task-clock and page-faults by default, and none if it is empty"),
        Interval = new("-I --interval MS", "The time between the counters' values; 10 by default"),
        Limit = new("--max-intervals COUNT", "The most intervals of threads to keep; 2000000 by default");

    public static Verb Verb { get; } = new(
        "timechart",
        "Draw when each thread ran, was preempted or was blocked, with collections, compilations and counters.",
        Operands.Command,
        [Output, Events, Interval, Limit, .. Subject.Flags.Except([Subject.Cpu]), RecordCommand.Quiet],
        ["pmc timechart dotnet app.dll", "pmc timechart -p 4711 --duration 5 -o app.svg -o app.json"],
        Run);

    private static Func<Timeline, Action<TextWriter>> WriterOf(string path) => Path.GetExtension(path).ToLowerInvariant() switch
    {
        ".html" or ".htm" => timeline => timeline.WriteHtml,
        ".svg" => timeline => timeline.WriteSvg,
        ".json" => timeline => timeline.WriteTraceEvents,
        _ => throw new UsageException($"The name '{path}' must end in .html, .svg or .json, which says what to write."),
    };

    private static int Run(Arguments arguments)
    {
        var outputs = arguments.All(Output).DefaultIfEmpty(DefaultFile)
            .Select(path => (Writer: WriterOf(path), Path: Files.RequireWritable(path))).ToList();
        using var subject = new Subject(arguments);
        var usual = new TimelineOptions();
        using TimelineSession session = Timeline.Start(new TimelineOptions
        {
            Target = subject.Target,
            Counters = arguments.Has(Events) ? string.Join(',', arguments.All(Events)) : usual.Counters,
            Interval = arguments.Number(Interval, 1) is { } time ? TimeSpan.FromMilliseconds(time) : usual.Interval,
            MaxIntervals = arguments.Number(Limit, 10, 20_000_000) ?? usual.MaxIntervals,
        });
        subject.Record(arguments.Has(RecordCommand.Quiet), () => session.Stop());

        Timeline timeline = session.Stop();
        outputs.ForEach(output => Files.Write(output.Path, output.Writer(timeline)));
        string written =
            Invariant($"{timeline.Duration.TotalSeconds:F3} s are in {string.Join(", ", outputs.Select(output => output.Path))}.");
        if (!arguments.Has(RecordCommand.Quiet))
            Outlet.Warn(Verb.Name, [.. timeline.Notes, written]);
        return subject.Workload.Finish();
    }
}
