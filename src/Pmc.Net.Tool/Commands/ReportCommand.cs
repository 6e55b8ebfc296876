using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc report</c>: shows a saved profile, or perf.data.</summary>
internal static class ReportCommand
{
    public static readonly Flag
        Input = new("-i --input FILE", $"The profile; {Files.Profile} or else {Files.PerfData} by default, and - is standard input"),
        Event = new("-e --event EVENT", "Which event to show, of a recording that has several"),
        Top = new("-n --top COUNT", "Show this many methods, and the rest as one row; 40 by default, and 0 shows all"),
        FlameGraph = new("--flame-graph FILE", "Write a flame graph, as one HTML page");

    private static readonly Flag
        Sort = new("-s --sort KEYS", "Add up by any of comm, pid, tid, dso and symbol. The first three need perf.data"),
        Folded = new("--folded FILE", "Write folded stacks; - is standard output"),
        Speedscope = new("--speedscope FILE", "Write speedscope's JSON"),
        Callgrind = new("--callgrind FILE", "Write the Callgrind format, for KCachegrind and callgrind_annotate"),
        Source = new("--source METHOD", "Show a method's source, with the cost of each line"),
        Annotate = new("--annotate METHOD", "Show a method's source and machine code, with the cost of each line and instruction");

    public static Verb Verb { get; } = new(
        "report",
        "Show a profile or perf.data as a table of methods, or write it as a flame graph.",
        new Operands("profile", "The same as -i"),
        [Input, Event, Sort, Top, FlameGraph, Folded, Speedscope, Callgrind, Source, Annotate],
        ["pmc report --top 10", "pmc report before.profile --flame-graph flames.html", "pmc report -i perf.data --sort comm,dso"],
        Run);

    public static int RowsOf(Arguments arguments) => (arguments.Number(Top, 0) ?? 40) is > 0 and int rows ? rows : int.MaxValue;

    /// <summary>The profile of each event in the file, or only that of <c>-e</c>.</summary>
    public static IReadOnlyList<Profile> Load(Arguments arguments, string path)
    {
        IReadOnlyList<Profile> all = Profile.LoadAll(Files.RequireReadable(path));
        return arguments.Text(Event) is not { } name ? all
            : all.Where(profile => profile.Event == name)
                .Concat(all.Where(profile => profile.Event.StartsWith(name + ':', StringComparison.Ordinal)))
                .Take(1).ToArray() is [_] found ? found
            : throw new UsageException($"{path} has no samples of '{name}'. It has {EventsOf(all)}.");
    }

    /// <summary>For an output that holds one event.</summary>
    public static Profile Only(IReadOnlyList<Profile> profiles) =>
        profiles is [var only] ? only : throw new UsageException($"Choose an event with -e. The file has {EventsOf(profiles)}.");

    private static string EventsOf(IEnumerable<Profile> profiles) =>
        Text.Printable(string.Join(", ", profiles.Select(profile => profile.Event)));

    private static ProfileKey KeyOf(string name) => name switch
    {
        "comm" or "command" => ProfileKey.Command,
        "pid" or "tgid" or "process" => ProfileKey.Process,
        "tid" or "thread" => ProfileKey.Thread,
        "dso" or "module" => ProfileKey.Module,
        "sym" or "symbol" or "method" => ProfileKey.Method,
        _ => throw new UsageException($"--sort takes comm, pid, tid, dso and symbol, not '{name}'."),
    };

    private static int Run(Arguments arguments)
    {
        List<string> paths = [.. arguments.All(Input), .. arguments.Operands];
        int rows = RowsOf(arguments);
        ProfileKey[] keys = [.. arguments.All(Sort).SelectMany(list => list.Split(',', StringSplitOptions.TrimEntries)).Select(KeyOf)];
        string path = paths.Count > 1 ? throw new UsageException("Give one profile. 'pmc diff' compares two.")
            : paths.FirstOrDefault() ?? Files.FindProfile();
        IReadOnlyList<Profile> profiles = Load(arguments, path);
        bool hasOtherOutput = arguments.LastOf(FlameGraph, Folded, Speedscope, Callgrind, Source, Annotate) is not null;
        if (hasOtherOutput)
            WriteOtherOutputs(arguments, path, Only(profiles));
        for (int i = 0; i < profiles.Count && (!hasOtherOutput || arguments.LastOf(Top, Sort) is not null); i++)
        {
            Outlet.Standard.Write(i > 0 ? "\n" : "");
            if (keys.Length > 0)
                profiles[i].WriteGroups(Outlet.Standard, keys, rows);
            else
                profiles[i].WriteReport(Outlet.Standard, rows);
        }

        Outlet.Standard.Flush();
        return 0;
    }

    private static void WriteOtherOutputs(Arguments arguments, string path, Profile profile)
    {
        if (path != "-")
            Files.RefuseToOverwrite(arguments, path, FlameGraph, Folded, Speedscope, Callgrind);
        Files.Export(arguments, FlameGraph, profile.WriteFlameGraph);
        Files.Export(arguments, Folded, profile.WriteFoldedStacks);
        Files.Export(arguments, Speedscope, profile.WriteSpeedscope);
        Files.Export(arguments, Callgrind, profile.WriteCallgrind);
        if (arguments.Text(Source) is { } listed)
            profile.WriteSource(Outlet.Standard, listed);
        if (arguments.Text(Annotate) is { } method)
            profile.WriteDisassembly(Outlet.Standard, method);
    }
}
