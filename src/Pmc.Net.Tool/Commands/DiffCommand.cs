using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc diff</c>: compares two saved profiles.</summary>
internal static class DiffCommand
{
    private static readonly Flag FlameGraph = new("--flame-graph FILE", "Write a differential flame graph, as one HTML page");

    public static Verb Verb { get; } = new(
        "diff",
        "Show which methods cost more or less in one profile than in another.",
        new Operands("profiles", "The earlier and the later; by default the last two that 'pmc record' saved here"),
        [ReportCommand.Event, ReportCommand.Top, FlameGraph],
        ["pmc diff before.profile after.profile", "pmc diff --flame-graph changes.html"],
        Run);

    private static int Run(Arguments arguments)
    {
        var (before, after) = arguments.Operands switch
        {
            [] when Files.FindProfile() is var last => (last + Files.EarlierSuffix, last),
            [var earlier] => (earlier, Files.FindProfile()),
            [var earlier, var later] => (earlier, later),
            _ => throw new UsageException("Give two profiles: the earlier and the later."),
        };
        int rows = ReportCommand.RowsOf(arguments);
        Profile Load(string path) => ReportCommand.Only(ReportCommand.Load(arguments, path));
        ProfileDiff diff = Load(after).Diff(Load(before));
        Files.RefuseToOverwrite(arguments, before, FlameGraph);
        Files.RefuseToOverwrite(arguments, after, FlameGraph);
        Files.Export(arguments, FlameGraph, diff.WriteFlameGraph);
        if (arguments.Has(ReportCommand.Top) || !arguments.Has(FlameGraph))
            diff.WriteReport(Outlet.Standard, rows);
        Outlet.Standard.Flush();
        return 0;
    }
}
