using PmcNet.Profiling;
using PmcNet.Tool.Agents;
using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary>A way to split counts into rows, and how perf prints it.</summary>
/// <param name="Flag">What asks for it.</param>
/// <param name="By">What the library calls it.</param>
/// <param name="Key">The name of its column.</param>
/// <param name="Width">The width of that in the table.</param>
internal sealed record Aggregation(Flag Flag, BreakdownBy By, string Key, int Width)
{
    public static readonly Aggregation[] All =
    [
        new(NoAggregation, BreakdownBy.Cpu, "cpu", 10), new(PerThread, BreakdownBy.Thread, "thread", 24),
        new(PerCore, BreakdownBy.Core, "core", 15), new(PerCluster, BreakdownBy.Cluster, "cluster", 15),
        new(PerCache, BreakdownBy.Cache, "cache", 18), new(PerDie, BreakdownBy.Die, "die", 12),
        new(PerSocket, BreakdownBy.Socket, "socket", 6), new(PerNode, BreakdownBy.Node, "node", 6),
    ];

    /// <summary>Its rows say how many CPUs they add up, and are printed place by place. The others are printed event by event.</summary>
    public bool AddsCpus => By is not (BreakdownBy.Cpu or BreakdownBy.Thread);
}

/// <summary>The flags of one <c>pmc stat</c>, checked against each other before anything runs.</summary>
internal sealed class StatSettings
{
    public const int StartDisabled = -1, Forever = 0;

    private const int MostRuns = 100, ShortestTimeLimit = 10;

    private readonly string? _recordedSubject;

    public StatSettings(Arguments arguments)
    {
        Arguments = arguments;
        Check(arguments);
        Scales = arguments.LastOf(Scale, NoScale) != NoScale;
        Runs = arguments.Number(Repeat, Forever, MostRuns) ?? 1;
        IntervalTime = arguments.Number(Interval, 1);
        Intervals = arguments.Number(IntervalCount, 1);
        Limit = arguments.Number(TimeLimit, ShortestTimeLimit);
        DelayTime = arguments.Number(Delay, StartDisabled) ?? 0;
        Watched = arguments.LastOf(Pid, Tid) is { } ids ? arguments.Ids(ids) : [];
        Aggregation = Array.Find(Aggregation.All, aggregation => arguments.Has(aggregation.Flag));
        CacheLevel = arguments.Text(PerCache) switch
        {
            null or "" => 0,
            ['L' or 'l', >= '1' and <= '9' and var digit] => digit - '0',
            var other => throw new UsageException($"--per-cache takes a level such as L2, not '{other}'."),
        };
        CorePmu = arguments.Text(CpuType) is { } type ? FindCorePmu(type) : null;

        (Backend, Simulation) = (BackendChoice.Of(arguments), BackendChoice.MachineOf(arguments));
        InstrumentsCommand = BackendChoice.Instruments(arguments, Pid, Tid, AllCpus, Cpu, Cgroup, ForEachCgroup, Interval, Delay, Control);

        bool hasCgroups = arguments.LastOf(Cgroup, ForEachCgroup) is not null;
        CountsCpus = Watched.Length == 0 && (arguments.LastOf(AllCpus, Cpu) is not null || hasCgroups || arguments.Operands.Count == 0);
        if (hasCgroups && (!CountsCpus || arguments.Has(PerThread)))
            throw new UsageException("Cgroups are counted on CPUs, so not with -p, -t or --per-thread.");
        if (Aggregation is { By: not BreakdownBy.Thread } && !CountsCpus)
            throw new UsageException($"{Aggregation.Flag} needs -a or -C.");
        if (arguments.Has(PerThread) && Watched.Length == 0 && (!CountsCpus || arguments.Has(Cpu)) && !InstrumentsCommand)
            throw new UsageException("--per-thread needs -p, -t or -a, or --backend instrumented.");
        if (arguments.Has(Table) && Runs < 2)
            throw new UsageException("--table needs -r with 2 runs or more.");
        if (Runs != 1 && arguments.Operands.Count == 0 && (Limit ?? Intervals) is null)
            throw new UsageException("-r needs a command, or --timeout.");
        if (IsSaved && (arguments.LastOf(Cgroup, ForEachCgroup, PerCluster, PerCache, Null) ?? (Runs != 1 ? Repeat : null)) is { } unsaved)
            throw new UsageException($"perf.data cannot keep what {unsaved} asks for.");
        if (IsSaved && InstrumentsCommand)
            throw new UsageException("perf.data cannot say that counts are instrumented or simulated. Keep them with -j and -o.");
    }

    /// <summary>For the report of a file, whose own settings hold unless a flag says otherwise.</summary>
    public StatSettings(Arguments arguments, CountFile file, bool isOfCpus)
    {
        Check(Arguments = arguments);
        (Runs, Watched, CountsCpus, IntervalTime) = (1, [], isOfCpus, (int?)file.Interval?.TotalMilliseconds);
        Aggregation = Array.Find(Aggregation.All, aggregation => arguments.Has(aggregation.Flag))
            ?? Array.Find(Aggregation.All, aggregation => aggregation.By == file.Aggregation);
        Scales = arguments.LastOf(Scale, NoScale) is { } chosen ? chosen == Scale : file.Scales;
        _recordedSubject = $"'{file.CommandLine}'";
    }

    public Arguments Arguments { get; }

    /// <summary>The counts go to perf.data too.</summary>
    public bool IsSaved => Arguments.Verbs[^1].Name == "record";

    /// <summary>The counts come from a file, so this machine says nothing about them.</summary>
    public bool IsReplayed => _recordedSubject is not null;

    public bool Scales { get; }

    public int Runs { get; }

    /// <summary>In milliseconds, as the other times are.</summary>
    public int? IntervalTime { get; }

    public int? Intervals { get; }

    public int? Limit { get; }

    public int DelayTime { get; }

    /// <summary>The ids of <c>-p</c> or <c>-t</c>.</summary>
    public int[] Watched { get; }

    /// <summary>The system is counted, or CPUs or cgroups of it.</summary>
    public bool CountsCpus { get; }

    /// <summary>The command is what is counted, and not only for how long.</summary>
    public bool CountsCommand => !CountsCpus && Watched.Length == 0;

    public CountBackend Backend { get; }

    public SimulationOptions? Simulation { get; }

    /// <summary>The command's .NET processes count their own instructions, branches and system calls.</summary>
    public bool InstrumentsCommand { get; }

    public Aggregation? Aggregation { get; }

    public int CacheLevel { get; }

    /// <summary>The only core PMU to show, or null.</summary>
    public string? CorePmu { get; }

    public bool ShowsOnlyMetrics => Arguments.LastOf(MetricOnly, NoMetricOnly) is { } chosen
        ? chosen == MetricOnly
        : Arguments.LastOf(TopDown, TopDownLevel, SmiCost) is not null;

    /// <summary>What the table's heading says was counted.</summary>
    public string Subject => _recordedSubject ?? (
        Arguments.LastOf(Pid, Tid) is { } ids ? $"{(ids == Pid ? "process" : "thread")} id '{string.Join(',', Arguments.All(ids))}'"
        : !CountsCpus ? $"'{string.Join(' ', Arguments.Operands)}'"
        : Arguments.Text(Cpu) is { } cpus ? $"'CPU(s) {cpus}'"
        : "'system wide'");

    public bool Has(Flag flag) => Arguments.Has(flag);

    private static void Check(Arguments arguments)
    {
        arguments.Exclude(Array.ConvertAll(Aggregation.All, aggregation => aggregation.Flag));
        arguments.Exclude(Pid, Tid);
        arguments.Exclude(Cgroup, ForEachCgroup);
        arguments.Exclude(Cgroup, Filter);
        arguments.Exclude(Cgroup, Group);
        arguments.Exclude(AllUser, AllKernel);
        arguments.Exclude(Separator, Json);
        arguments.Exclude(OutputFile, LogDescriptor);
        arguments.Exclude(Interval, TimeLimit);
        arguments.Exclude(NoMerge, HybridMerge);
        arguments.Exclude(MetricOnly, PerThread);
        arguments.Require(IntervalCount, Interval);
        arguments.Require(IntervalClear, Interval);
        arguments.Require(NoCsvSummary, Summary);
        if (arguments.Has(Separator) && arguments.LastOf(BigNumbers, NoBigNumbers) == BigNumbers)
            throw new UsageException("-B and -x cannot be used together.");
        if (arguments.Text(Separator) == "")
            throw new UsageException("-x needs a separator that is not empty.");
    }

    private static string FindCorePmu(string type)
    {
        string[] cores = [.. Machine.Current.Pmus.Where(pmu => pmu.CoreType is not null).Select(pmu => pmu.Name)];
        return Array.Find(cores, name => name == type || name.EndsWith("_" + type, StringComparison.Ordinal))
            ?? throw new UsageException(
                $"--cputype: no core PMU is called '{type}'. This machine has {string.Join(", ", cores.DefaultIfEmpty("none"))}.");
    }
}
