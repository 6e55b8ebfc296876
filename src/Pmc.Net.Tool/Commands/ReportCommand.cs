using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc report</c>: shows a saved profile.</summary>
internal static class ReportCommand
{
    public static readonly Flag
        Top = new("-n --top COUNT", "Show this many methods, and the rest as one row; 40 by default, and 0 shows all"),
        FlameGraph = new("--flame-graph FILE", "Write a flame graph, as one HTML page");

    private static readonly Flag
        Input = new("-i --input FILE", "The profile"),
        Folded = new("--folded FILE", "Write folded stacks; - is standard output"),
        Speedscope = new("--speedscope FILE", "Write speedscope's JSON"),
        Callgrind = new("--callgrind FILE", "Write the Callgrind format, for KCachegrind and callgrind_annotate"),
        Source = new("--source METHOD", "Show a method's source, with the cost of each line"),
        Annotate = new("--annotate METHOD", "Show a method's source and machine code, with the cost of each line and instruction");

    public static Verb Verb { get; } = new(
        "report",
        "Show a profile as a table of methods, or write it as a flame graph.",
        new Operands("profile", $"What 'pmc record' or Profile.Save wrote; {RecordCommand.DefaultFile} by default"),
        [Input, Top, FlameGraph, Folded, Speedscope, Callgrind, Source, Annotate],
        ["pmc report --top 10", "pmc report before.profile --flame-graph flames.html"],
        Run);

    public static int RowsOf(Arguments arguments) => (arguments.Number(Top, 0) ?? 40) is > 0 and int rows ? rows : int.MaxValue;

    public static Profile Load(string path) =>
        File.Exists(path) ? Profile.Load(path) : throw new FileNotFoundException($"There is no profile '{path}'. 'pmc record' makes one.");

    /// <summary>Writes to the file that the flag names, if it was given.</summary>
    public static void Export(Arguments arguments, Flag flag, Action<TextWriter> write)
    {
        if (arguments.Text(flag) is not { } path)
            return;

        using Outlet file = Outlet.ToFile(path);
        write(file);
        file.Flush();
    }

    public static void RefuseToOverwrite(Arguments arguments, string profile, params Flag[] outputs)
    {
        if (outputs.Any(flag => arguments.Text(flag) is { Length: > 0 } file && Path.GetFullPath(file) == Path.GetFullPath(profile)))
            throw new UsageException($"That would overwrite the profile '{profile}'.");
    }

    private static int Run(Arguments arguments)
    {
        List<string> paths = [.. arguments.All(Input), .. arguments.Operands];
        int rows = RowsOf(arguments);
        string path = paths.Count > 1 ? throw new UsageException("Give one profile. 'pmc diff' compares two.")
            : paths.FirstOrDefault(RecordCommand.DefaultFile);
        Profile profile = Load(path);
        RefuseToOverwrite(arguments, path, FlameGraph, Folded, Speedscope, Callgrind);
        Export(arguments, FlameGraph, profile.WriteFlameGraph);
        Export(arguments, Folded, profile.WriteFoldedStacks);
        Export(arguments, Speedscope, profile.WriteSpeedscope);
        Export(arguments, Callgrind, profile.WriteCallgrind);
        if (arguments.Text(Source) is { } listed)
            profile.WriteSource(Outlet.Standard, listed);
        if (arguments.Text(Annotate) is { } method)
            profile.WriteDisassembly(Outlet.Standard, method);
        if (arguments.Has(Top) || arguments.LastOf(FlameGraph, Folded, Speedscope, Callgrind, Source, Annotate) is null)
            profile.WriteReport(Outlet.Standard, rows);
        Outlet.Standard.Flush();
        return 0;
    }
}
