using PmcNet.Profiling;
using PmcNet.Tool.Agents;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc record</c>: profiles a program and saves its profile.</summary>
internal static class RecordCommand
{
    public static readonly Flag
        Frequency = new("-F --freq HERTZ", "Samples a second; by default 4000, or the most that the kernel allows"),
        Quiet = new("-q --quiet", "Print nothing but errors");

    private static readonly Flag
        Event = new(
            "-e --event EVENT",
            "What to sample by: an event, off-cpu or allocated_bytes. The default is cycles, or cpu-clock where there is no PMU"),
        Period = new("-c --count EVENTS", "A sample every so many of the event of -e"),
        Stacks = new("-g --call-stacks", "Record call stacks, which is the default"),
        NoStacks = new("--no-call-stacks", "Record only where each sample fell"),
        Format = new("--format FORMAT", "pmc, which is the default, or perf: perf.data, with every sample and any number of events"),
        NoCache = new("-N --no-buildid-cache", "With --format perf, do not copy the sampled binaries to the build-id cache"),
        OutputFile = new(
            "-o --output FILE",
            $"Where to save it; {Files.Profile} or {Files.PerfData} by default. One that is there gets the suffix {Files.EarlierSuffix}");

    public static Verb Verb { get; } = new(
        "record",
        "Profile a command or a running program, with the managed names of a .NET one.",
        Operands.Command,
        [
            Event, BackendChoice.Flag, BackendChoice.Simulation, Frequency, Period, .. Subject.Flags, Stacks, NoStacks, Format, NoCache,
            OutputFile, ReportCommand.FlameGraph, Quiet,
        ],
        [
            "pmc record dotnet app.dll", "pmc record --backend instrumented dotnet app.dll",
            "pmc record --backend simulated -e cache-misses dotnet app.dll", "pmc record -p 4711 --duration 10 --flame-graph flames.html",
            "pmc record -e off-cpu dotnet app.dll", "pmc record --format perf dotnet app.dll",
        ],
        Run);

    /// <summary>Records the subject into perf.data, and says what was written.</summary>
    public static void RecordPerfData(Arguments arguments, Subject subject, string path, Func<PerfRecording> start)
    {
        // A command that cannot be started must not cost the earlier recordings.
        using PerfRecording recording = Files.Replace(path, () =>
        {
            PerfRecording begun = start();
            try
            {
                subject.Start();
                return begun;
            }
            catch (CommandLaunchException)
            {
                begun.Dispose();
                File.Delete(path);
                throw;
            }
        });
        subject.Record(arguments.Has(Quiet), recording.Stop, recording.TargetEnded);
        string lost = recording.LostSamples > 0 ? Invariant($" ({recording.LostSamples} more were lost)") : "";
        string[] maps = recording.PerfMaps.Count == 0 ? []
            : [$"perf takes the managed names from {string.Join(", ", recording.PerfMaps)}. pmc finds them in the recording."];
        string written = recording.Samples > 0 ? Invariant($"{recording.Samples} samples{lost} are in {path}.") : $"{path} is written.";
        if (!arguments.Has(Quiet))
            Outlet.Warn(arguments.Verbs[0].Name, [.. recording.Notes, .. maps, written]);
    }

    private static int Run(Arguments arguments)
    {
        Subject.Check(arguments);
        arguments.Exclude(Frequency, Period);
        arguments.Require(Period, Event);
        bool isForPerf = arguments.Text(Format) switch
        {
            null or "pmc" => false,
            "perf" => true,
            var other => throw new UsageException($"--format takes pmc or perf, not '{other}'."),
        };

        string path = Files.RequireWritable(arguments.Text(OutputFile) ?? (isForPerf ? Files.PerfData : Files.Profile));
        if (arguments.Text(ReportCommand.FlameGraph) is { } page and not "-")
            Files.RequireWritable(page);
        Files.RefuseToOverwrite(arguments, path, ReportCommand.FlameGraph);
        bool keepsStacks = arguments.LastOf(Stacks, NoStacks) != NoStacks;
        SimulationOptions? machine = BackendChoice.MachineOf(arguments);
        if (isForPerf && arguments.Has(BackendChoice.Flag)
            && BackendChoice.Of(arguments) is CountBackend.Instrumented or CountBackend.Simulated)
        {
            throw new UsageException("perf.data holds samples, and an exact profile has none. Leave --format or --backend out.");
        }

        if (!isForPerf && ExactEventOf(arguments, machine) is { } profiled)
        {
            var (exact, status) =
                ExactRecording.Run(arguments.Operands, profiled, machine, keepsStacks, arguments.Seconds(Subject.Duration));
            Keep(exact, arguments, path);
            return status;
        }

        using var subject = new Subject(arguments);
        var options = new ProfileOptions
        {
            Target = subject.Target,
            Frequency = arguments.Number(Frequency, 1) ?? new ProfileOptions().Frequency,
            CallStacks = keepsStacks,
        };
        if (isForPerf)
        {
            string? events = arguments.Has(Event) ? string.Join(',', EventsOf(arguments)) : null;
            RecordPerfData(arguments, subject, path, () => Profiler.Record(path, events, options));
            if (!arguments.Has(NoCache))
                CacheBinaries(path);
            Files.Export(arguments, ReportCommand.FlameGraph, page => Profile.Load(path).WriteFlameGraph(page));
        }
        else
        {
            using ProfileSession session = Profiler.Start(EventOf(arguments), options);
            subject.Record(arguments.Has(Quiet), () => session.Stop());
            Keep(session.Stop(), arguments, path);
        }

        return subject.Workload.Finish();
    }

    /// <summary>As perf does, so that the recording keeps its names when the program is built again.</summary>
    private static void CacheBinaries(string path)
    {
        try
        {
            BuildIdCache.Default.AddAll(PerfData.ListBinaries(path, onlySampled: true));
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            Outlet.Warn($"pmc record: The binaries were not copied to the build-id cache. {e.Message}");
        }
    }

    /// <summary>The event if the profile is to be exact, or null. With only <c>PMC_BACKEND</c>, other events are still sampled.</summary>
    private static string? ExactEventOf(Arguments arguments, SimulationOptions? machine)
    {
        if (!BackendChoice.Instruments(arguments, Subject.Pid, Subject.Tid, Subject.AllCpus, Subject.Cpu, Frequency, Period))
            return null;

        bool simulates = BackendChoice.Of(arguments) == CountBackend.Simulated;
        string name = EventOf(arguments) ?? (simulates ? "cycles" : "instructions");
        bool isInstructions = name.ToLowerInvariant() is "instructions" or "instr" or "instructions:u" or "instr:u";
        if (isInstructions || (simulates && name is not (Profiler.OffCpu or Profiler.AllocatedBytes) && IsModelled(name, machine)))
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
            File.Copy(path, path + Files.EarlierSuffix, overwrite: true);
        profile.Save(path);
        Files.Export(arguments, ReportCommand.FlameGraph, profile.WriteFlameGraph);
        if (arguments.Has(Quiet))
            return;

        Outlet.Warn("record", profile.Notes);
        string lost = profile.LostSamples > 0 ? Invariant($" ({profile.LostSamples} more were lost)") : "";
        string amount = profile.IsExact ? Invariant($"{profile.Total}") : Invariant($"{profile.Samples} samples of");
        Outlet.Warn($"pmc record: {amount} {profile.Event}{lost} are in {path}.");
    }

    private static string? EventOf(Arguments arguments) => EventsOf(arguments) switch
    {
        [] => null,
        [var name] => name,
        _ => throw new UsageException("A profile is of one event, so give -e once, or use --format perf."),
    };

    private static List<string> EventsOf(Arguments arguments) => arguments.Text(Period) is not { } period ? arguments.All(Event) :
    [
        .. arguments.All(Event).SelectMany(Stat.StatPlan.SplitEvents)
            .Select(name => Invariant($"{name}:ebs={Arguments.ParseNumber(Period, period, 1, long.MaxValue)}")),
    ];
}
