using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc annotate</c>: shows where within a method the cost lies.</summary>
internal static class AnnotateCommand
{
    private static readonly Flag Symbol = new("-s --symbol METHOD", "The same as the operand");

    public static Verb Verb { get; } = new(
        "annotate",
        "Show a method's source and machine code, with the cost of each line and instruction.",
        new Operands("method", "Its name, or any part of it that is unique; by default the costliest that is not in the kernel"),
        [ReportCommand.Input, ReportCommand.Event, Symbol],
        ["pmc annotate Parser.Parse", "pmc annotate -i perf.data"],
        Run);

    private static int Run(Arguments arguments)
    {
        Profile profile = ReportCommand.Only(ReportCommand.Load(arguments, arguments.Text(ReportCommand.Input) ?? Files.FindProfile()));
        List<string> methods = [.. arguments.All(Symbol), .. arguments.Operands];
        if (methods.Count == 0)
        {
            methods.Add(profile.Methods.FirstOrDefault(method => method.Kind is FrameKind.Managed or FrameKind.Native)?.Name
                ?? throw new InvalidDataException("The profile has no method with a name, outside the kernel."));
        }

        methods.ForEach(method => profile.WriteDisassembly(Outlet.Standard, method));
        Outlet.Standard.Flush();
        return 0;
    }
}
