using PmcNet.Profiling;
using PmcNet.Tool.Agents;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc record</c>: profiles a program and saves its profile.</summary>
internal static class RecordCommand
{
    public const string DefaultFile = "pmc.profile", EarlierSuffix = ".old";

    private static readonly Flag
        Event = new("-e --event EVENT", "What to sample by. The default is cycles, or cpu-clock where there is no PMU"),
        Frequency = new("-F --freq HERTZ", "Samples a second; by default 4000, or the most that the kernel allows"),
        Period = new("-c --count EVENTS", "A sample every so many of the event of -e"),
        Pid = new("-p --pid IDS", "Profile these running processes"),
        Tid = new("-t --tid IDS", "Profile these running threads"),
        AllCpus = new("-a --all-cpus", "Profile the whole system"),
        Cpu = new("-C --cpu LIST", "Profile these CPUs"),
        Stacks = new("-g --call-stacks", "Record call stacks, which is the default"),
        NoStacks = new("--no-call-stacks", "Record only where each sample fell"),
        Duration = new("--duration SECONDS", "Stop after this time, and end the command"),
        OutputFile = new(
            "-o --output FILE", $"Where to save the profile; {DefaultFile} by default. One that is there gets the suffix {EarlierSuffix}"),
        Quiet = new("-q --quiet", "Print nothing but errors");

    public static Verb Verb { get; } = new(
        "record",
        "Profile a command or a running program, with the managed names of a .NET one.",
        Operands.Command,
        [
            Event, BackendChoice.Flag, BackendChoice.Simulation, Frequency, Period, Pid, Tid, AllCpus, Cpu, Stacks, NoStacks, Duration,
            OutputFile, ReportCommand.FlameGraph, Quiet,
        ],
        [
            "pmc record dotnet app.dll", "pmc record --backend instrumented dotnet app.dll",
            "pmc record --backend simulated -e cache-misses dotnet app.dll", "pmc record -p 4711 --duration 10 --flame-graph flames.html",
        ],
        Run);

    private static int Run(Arguments arguments)
    {
        arguments.Exclude(Pid, Tid, arguments.Has(Cpu) ? Cpu : AllCpus);
        arguments.Exclude(Frequency, Period);
        arguments.Require(Period, Event);
        if (arguments.Operands.Count == 0 && arguments.LastOf(Pid, Tid, AllCpus, Cpu) is null)
            throw new UsageException("Give a command to run, or -p, -t, -a or -C.");

        string path = RequireWritable(arguments.Text(OutputFile) ?? DefaultFile);
        if (arguments.Text(ReportCommand.FlameGraph) is { } page and not "-")
            RequireWritable(page);
        TimeSpan? duration = arguments.Seconds(Duration);
        bool keepsStacks = arguments.LastOf(Stacks, NoStacks) != NoStacks;
        SimulationOptions? machine = BackendChoice.MachineOf(arguments);
        if (ExactEventOf(arguments, machine) is { } profiled)
        {
            var (exact, status) = ExactRecording.Run(arguments.Operands, profiled, machine, keepsStacks, duration);
            Keep(exact, arguments, path);
            return status;
        }

        int[] watched = [.. arguments.Ids(Pid), .. arguments.Ids(Tid)];
        using var workload = new Workload(arguments.Operands, watched);
        using ProfileSession session = Profiler.Start(EventOf(arguments), new ProfileOptions
        {
            Target = arguments.Has(Pid) ? CountTarget.Processes(watched)
                : arguments.Has(Tid) ? CountTarget.Threads(watched)
                : arguments.Text(Cpu) is { } cpus ? CountTarget.Cpus(CountTarget.ParseCpus(cpus))
                : arguments.Has(AllCpus) ? CountTarget.WholeSystem
                : CountTarget.Command(workload.Command!),
            Frequency = arguments.Number(Frequency, 1) ?? new ProfileOptions().Frequency,
            CallStacks = keepsStacks,
        });

        Outlet? progress = arguments.Has(Quiet) ? null : Outlet.Error;
        progress?.Progress(workload.Command is null ? "Recording. Ctrl-C stops." : "");
        workload.Start();
        workload.WaitForEnd(duration is { } time ? Task.Delay(time) : null);
        progress?.Progress("Naming the samples...");
        Profile profile = session.Stop();
        progress?.Progress("");

        Keep(profile, arguments, path);
        return workload.Finish();
    }

    /// <summary>The event if the profile is to be exact, or null. With only <c>PMC_BACKEND</c>, other events are still sampled.</summary>
    private static string? ExactEventOf(Arguments arguments, SimulationOptions? machine)
    {
        if (!BackendChoice.Instruments(arguments, Pid, Tid, AllCpus, Cpu, Frequency, Period))
            return null;

        bool simulates = BackendChoice.Of(arguments) == CountBackend.Simulated;
        string name = EventOf(arguments) ?? (simulates ? "cycles" : "instructions");
        bool isInstructions = name.ToLowerInvariant() is "instructions" or "instr" or "instructions:u" or "instr:u";
        if (isInstructions || (simulates && IsModelled(name, machine)))
            return name;
        return !arguments.Has(BackendChoice.Flag) ? null : throw new UsageException(simulates
            ? $"--backend simulated profiles instructions, cycles, and the misses of caches and branches, and not '{Text.Printable(name)}'."
            : "--backend instrumented profiles instructions, so leave -e out.");
    }

    /// <summary>The library tells by the source that the event would have. This command is never started.</summary>
    private static bool IsModelled(string name, SimulationOptions? machine)
    {
        using var trial = new LaunchedCommand("true");
        using CountRegion region = Pmc.StartCount(
            name, new CountOptions { Target = CountTarget.Command(trial), Backend = CountBackend.Simulated, Simulation = machine });
        return !name.Contains('=') && region.StopCount() is [{ Source: CounterSource.Simulated }];
    }

    private static void Keep(Profile profile, Arguments arguments, string path)
    {
        if (File.Exists(path))
            File.Copy(path, path + EarlierSuffix, overwrite: true);
        profile.Save(path);
        ReportCommand.Export(arguments, ReportCommand.FlameGraph, profile.WriteFlameGraph);
        if (arguments.Has(Quiet))
            return;

        foreach (string note in profile.Notes)
            Outlet.Warn($"pmc record: {note}");
        string lost = profile.LostSamples > 0 ? Invariant($" ({profile.LostSamples} more were lost)") : "";
        string amount = profile.IsExact ? Invariant($"{profile.Total}") : Invariant($"{profile.Samples} samples of");
        Outlet.Warn($"pmc record: {amount} {profile.Event}{lost} are in {path}.");
    }

    private static string? EventOf(Arguments arguments) => arguments.All(Event) switch
    {
        [] => null,
        [var name] => arguments.Text(Period) is { } period
            ? Invariant($"{name}:ebs={Arguments.ParseNumber(Period, period, 1, long.MaxValue)}") : name,
        _ => throw new UsageException("A profile is of one event, so give -e once."),
    };

    /// <summary>Finds out before the recording, and not after it, that it could not be kept.</summary>
    private static string RequireWritable(string path)
    {
        // Saving replaces the file, which must not happen to a device.
        if (path is "" or "-" || Directory.Exists(path) || Path.GetDirectoryName(Path.GetFullPath(path)) is "/dev" or "/dev/fd")
            throw new UsageException($"'{path}' is not the name of an ordinary file.");
        try
        {
            File.Create(Invariant($"{path}.{Environment.ProcessId}.tmp"), 1, FileOptions.DeleteOnClose).Dispose();
            return path;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new IOException(
                $"'{path}' cannot be written: {(e is DirectoryNotFoundException ? "its folder does not exist." : e.Message)}", e);
        }
    }
}
