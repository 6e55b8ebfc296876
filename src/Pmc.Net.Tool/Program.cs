using PmcNet.Tool.Commands;
using PmcNet.Tool.Stat;

[assembly: System.Runtime.CompilerServices.DisableRuntimeMarshalling]

namespace PmcNet.Tool;

internal static class Program
{
    internal static readonly string[] VerbNames =
    [
        "stat", "track", "events", "record", "report", "annotate", "diff", "script", "top", "timechart", "sched", "kmem", "bench",
        "buildid-list", "buildid-cache", "archive", "budgets", "doctor",
    ];

    /// <summary>Only the verb that is asked for is built, which keeps the start short.</summary>
    internal static Verb? FindVerb(string name) => name switch
    {
        "stat" => StatFlags.Verb,
        "track" => TrackCommand.Verb,
        "events" => EventsCommand.Verb,
        "record" => RecordCommand.Verb,
        "report" => ReportCommand.Verb,
        "annotate" => AnnotateCommand.Verb,
        "diff" => DiffCommand.Verb,
        "script" => ScriptCommand.Verb,
        "top" => TopCommand.Verb,
        "timechart" => TimechartCommand.Verb,
        "sched" => SchedCommand.Verb,
        "kmem" => KmemCommand.Verb,
        "bench" => BenchCommand.Verb,
        "buildid-list" => BuildIdCommands.List,
        "buildid-cache" => BuildIdCommands.Cache,
        "archive" => BuildIdCommands.Archive,
        "budgets" => BudgetsCommand.Verb,
        "doctor" => DoctorCommand.Verb,
        _ => null,
    };

    private static int Main(string[] args)
    {
        if (!OperatingSystem.IsLinux() && args is [not ("budgets" or "help" or "-h" or "--help" or "--version"), ..])
            return RefuseSystem();

        Verb? verb = args.Length > 0 ? FindVerb(args[0]) : null;
        try
        {
            if (verb is null)
                return Help.Run(args is ["help", .. var topic] ? [.. topic, "--help"] : args);

            var arguments = Arguments.Parse(verb, RawArguments.Restore(args)[1..]);
            return Interruption.Conclude(arguments.Has(Verb.HelpFlag)
                ? Help.Run([.. arguments.Verbs.Select(each => each.Name), "--help"])
                : arguments.Verbs[^1].Run(arguments));
        }
        catch (ClosedPipeException)
        {
            return ExitStatus.ClosedPipe;
        }
        catch (Exception e) when (StatusOf(e) is { } status)
        {
            string name = verb is null ? "pmc" : $"pmc {verb.Name}";
            string message =
                e is ArgumentException { ParamName: { } parameter } ? e.Message.Replace($" (Parameter '{parameter}')", "") : e.Message;
            Outlet.Warn(e is UsageException ? $"{name}: {message}\nSee '{name} --help'." : $"{name}: {message}");
            return status;
        }
    }

    private static int? StatusOf(Exception e) => e switch
    {
        CommandLaunchException launch => launch.IsNotFound ? ExitStatus.NotFound : ExitStatus.NotExecutable,
        UsageException or EventSyntaxException or ArgumentException or FormatException => ExitStatus.Usage,
        PmcException or IOException or UnauthorizedAccessException or InvalidDataException => ExitStatus.Failure,
        Testing.BaselineException => ExitStatus.Failure,
        _ => null,
    };

    private static int RefuseSystem()
    {
        Console.Error.WriteLine("pmc: counters need Linux. WSL 2 or a Linux container will do. Only 'pmc budgets' works here.");
        return ExitStatus.Failure;
    }
}
