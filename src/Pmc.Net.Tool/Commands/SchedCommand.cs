using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc sched</c>: how long threads wait for a CPU.</summary>
internal static class SchedCommand
{
    public static Verb Verb { get; } = Verb.Group(
        "sched",
        "Record the scheduler, and show how long threads waited for a CPU.",
        new(
            "record", "Record the whole system while a command runs. Without privilege, record only that, or the processes of -p.",
            Operands.Command, [Files.Output, Subject.Pid, Subject.Duration, RecordCommand.Quiet],
            ["pmc sched record -- dotnet app.dll"], Record),
        new(
            "latency", "Show each thread's run time, switches, and mean and worst delay from wake-up to running.", null, [Files.Input],
            ["pmc sched latency"], arguments => Outlet.Print(SchedulerLatency.Load(Files.InputOf(arguments)).WriteReport)));

    private static int Record(Arguments arguments)
    {
        string path = Files.OutputOf(arguments);
        using var subject = new Subject(arguments, isSystemByDefault: true);
        CountTarget? own = arguments.Has(Subject.Pid) ? subject.Target
            : subject.Workload.Command is { } command ? CountTarget.Command(command)
            : null;
        RecordCommand.RecordPerfData(arguments, subject, path, () => SchedulerLatency.Record(path, own));
        return subject.Workload.Finish();
    }
}
