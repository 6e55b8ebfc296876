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
        [ReportCommand.Top, FlameGraph],
        ["pmc diff before.profile after.profile", "pmc diff --flame-graph changes.html"],
        Run);

    private static int Run(Arguments arguments)
    {
        var (before, after) = arguments.Operands switch
        {
            [] => (RecordCommand.DefaultFile + RecordCommand.EarlierSuffix, RecordCommand.DefaultFile),
            [var earlier] => (earlier, RecordCommand.DefaultFile),
            [var earlier, var later] => (earlier, later),
            _ => throw new UsageException("Give two profiles: the earlier and the later."),
        };
        int rows = ReportCommand.RowsOf(arguments);
        ProfileDiff diff = ReportCommand.Load(after).Diff(ReportCommand.Load(before));
        ReportCommand.RefuseToOverwrite(arguments, before, FlameGraph);
        ReportCommand.RefuseToOverwrite(arguments, after, FlameGraph);
        ReportCommand.Export(arguments, FlameGraph, diff.WriteFlameGraph);
        if (arguments.Has(ReportCommand.Top) || !arguments.Has(FlameGraph))
            diff.WriteReport(Outlet.Standard, rows);
        Outlet.Standard.Flush();
        return 0;
    }
}
