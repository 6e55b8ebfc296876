using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc kmem</c>: the kernel's slab allocations.</summary>
internal static class KmemCommand
{
    private static readonly Flag Top = new("-l --line COUNT", "Show this many call sites; 20 by default");

    public static Verb Verb { get; } = Verb.Group(
        "kmem",
        "Record the kernel's slab allocations, and show who made them.",
        new(
            "record", "Record the whole system while a command runs. It needs tracepoints.", Operands.Command,
            [Files.Output, .. Subject.Flags, RecordCommand.Quiet], ["pmc kmem record -- sleep 1"], Record),
        new(
            "stat", "Show the bytes that were requested, allocated and wasted, in all and by call site.", null, [Files.Input, Top],
            ["pmc kmem stat"],
            arguments =>
                Outlet.Print(writer => KernelMemory.Load(Files.InputOf(arguments)).WriteReport(writer, arguments.Number(Top, 0) ?? 20))));

    private static int Record(Arguments arguments)
    {
        string path = Files.OutputOf(arguments);
        using var subject = new Subject(arguments, isSystemByDefault: true);
        RecordCommand.RecordPerfData(arguments, subject, path, () => KernelMemory.Record(path, subject.Target));
        return subject.Workload.Finish();
    }
}
