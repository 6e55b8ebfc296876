using PmcNet.Tool.Agents;
using PmcNet.Tool.Commands;

namespace PmcNet.Tool.Stat;

/// <summary>The flags of perf stat.</summary>
internal static class StatFlags
{
    private const string NoBpf = "pmc loads no BPF programs.", NoTpebs = "pmc does not sample retirement latencies (TPEBS).";

    private static readonly List<Flag> Declared = [];

    public static readonly Flag
        Event = Add("-e --event EVENTS", "What to count; may be repeated. 'pmc events' lists the names"),
        PfmEvents = Add("--pfm-events EVENTS", "The same, for libpfm4's names"),
        Filter = Add("--filter CONDITION", "Count the tracepoints of the -e before it only where this holds, as in 'count > 100'"),
        Group = Add("-g --group", "Count all events in one group"),
        Detailed = Add("-d --detailed", "Add data-cache events; twice, instruction-cache and TLB events; three times, prefetches"),
        Null = Add("-n --null", "Count nothing, and only time the command"),
        AllUser = Add("--all-user", "Count user mode only, unless an event has a modifier"),
        AllKernel = Add("--all-kernel", "Count the kernel only, unless an event has a modifier"),
        Metrics = Add("-M --metrics LIST", "Metrics, groups of them, or your own: name = formula"),
        MetricOnly = Add("--metric-only", "Print only the metrics, on one line"),
        NoMetricOnly = Add("--no-metric-only", "Print the counts too with --topdown and --smi-cost"),
        MetricNoGroup = Add("--metric-no-group", "Do not group the events of each metric"),
        MetricNoMerge = Add("--metric-no-merge", "Do not let metrics share the events that they have in common"),
        MetricNoThreshold = Add("--metric-no-threshold", "Do not add the events that only the metrics' thresholds need"),
        TopDown = Add("--topdown", "Top-down analysis"),
        TopDownLevel = Add("--td-level LEVEL", "The depth of --topdown"),
        Transaction = Add("-T --transaction", "Transactional memory's metrics"),
        SmiCost = Add("--smi-cost", "The cost of system management interrupts"),
        Pid = Add("-p --pid IDS", "Count these running processes"),
        Tid = Add("-t --tid IDS", "Count these running threads"),
        AllCpus = Add("-a --all-cpus", "Count the whole system, which is the default with no command"),
        Cpu = Add("-C --cpu LIST", "Count these CPUs, as in 0-3,8"),
        Cgroup = Add("-G --cgroup NAMES", "Count the events before it in these cgroups, one for each or one for all"),
        ForEachCgroup = Add("--for-each-cgroup NAMES", "Count every event in each of these cgroups; regular expressions match several"),
        NoInherit = Add("-i --no-inherit", "Leave out the threads and processes that the target starts"),
        NoAggregation = Add("-A --no-aggr", "A row for each CPU and PMU"),
        PerThread = Add("--per-thread", "A row for each thread"),
        PerCore = Add("--per-core", "A row for each core"),
        PercoreShowThread = Add("--percore-show-thread", "With -A, show a percore event's sum in the row of each CPU of the core"),
        PerCluster = Add("--per-cluster", "A row for each cluster"),
        PerCache = Add("--per-cache [LEVEL]", "A row for each last-level cache, or each of one level: --per-cache=L2"),
        PerDie = Add("--per-die", "A row for each die"),
        PerSocket = Add("--per-socket", "A row for each socket"),
        PerNode = Add("--per-node", "A row for each NUMA node"),
        NoMerge = Add("--no-merge", "A row for each PMU that an event is counted on"),
        HybridMerge = Add("--hybrid-merge", "Add up a hybrid CPU's types of core"),
        CpuType = Add("--cputype TYPE", "Show one type of core of a hybrid CPU, such as core or atom"),
        Repeat = Add("-r --repeat RUNS", "Print the mean and its spread over up to 100 runs; 0 prints each run until interrupted"),
        Table = Add("--table", "With -r, list each run's time"),
        Interval = Add("-I --interval-print MS", "Print the counts of each interval"),
        IntervalCount = Add("--interval-count COUNT", "Stop after this many intervals"),
        IntervalClear = Add("--interval-clear", "Clear the screen before each interval"),
        Summary = Add("--summary", "Print the totals after the intervals"),
        NoCsvSummary = Add("--no-csv-summary", "Leave the word 'summary' out of those rows in CSV"),
        TimeLimit = Add("--timeout MS", "Stop after this time, and end the command"),
        Delay = Add("-D --delay MS", "Begin counting after this time; -1 waits for --control"),
        Control = Add("--control CHANNEL", "Take 'enable' and 'disable' from fifo:PATH[,ACK-PATH] or fd:N[,ACK-N]"),
        Pre = Add("--pre COMMAND", "A shell command to run before each run"),
        Post = Add("--post COMMAND", "A shell command to run after each run"),
        Sync = Add("-S --sync", "Call sync(2) before each run"),
        Separator = Add("-x --field-separator TEXT", "Print CSV with this separator"),
        Json = Add("-j --json --json-output", "Print a JSON object on each line"),
        OutputFile = Add("-o --output FILE", "Print to a file, not to standard error"),
        Append = Add("--append", "Append to that file"),
        LogDescriptor = Add("--log-fd N", "Print to this descriptor"),
        BigNumbers = Add("-B --big-num", "Separate thousands with commas, which is the default in the table"),
        NoBigNumbers = Add("--no-big-num", "Do not"),
        Scale = Add("--scale", "Extrapolate the counts of events that shared a counter, which is the default"),
        NoScale = Add("--no-scale", "Print what was counted"),
        BpfCounters = Add("--bpf-counters", "Accepted for perf's scripts. Ordinary counters are used"),
        BpfAttrMap = Add("--bpf-attr-map PATH", "The same"),
        Verbose = Add("-v --verbose", "Also print raw counts and times, and with CSV or JSON why a value is missing"),
        Quiet = Add("--quiet", "Print nothing but errors");

    private static readonly Flag[] Counting =
    [
        .. Declared, BackendChoice.Flag, BackendChoice.Simulation, Refuse("-b --bpf-prog", NoBpf), Refuse("--record-tpebs", NoTpebs),
        Refuse("--tpebs-mode", NoTpebs), Refuse("--iostat", "name the uncore events with -e."),
    ];

    public static Verb Verb { get; } = new(
        "stat",
        "Count the events of a command, of running processes or of the system, as perf stat does.",
        Operands.Command,
        Counting,
        [
            "pmc stat -e task-clock,page-faults -- ls -l",
            "pmc stat -r 5 -x, -o counts.csv dotnet app.dll",
            "pmc stat --backend instrumented -e instructions,syscalls -- dotnet app.dll",
            "pmc stat -a --per-core -I 1000 --interval-count 10",
        ],
        StatCommand.Run)
    {
        Subverbs =
        [
            new("record", "Count, and save the counts as perf.data too.", Operands.Command,
                [Files.Output, .. Counting.Except([OutputFile, Append])],
                ["pmc stat record -a -I 1000 -- sleep 10"], StatCommand.Run),
            new("report", "Print the counts that pmc stat record or perf stat record saved.", null,
                [
                    Files.Input, NoAggregation, PerThread, PerCore, PerDie, PerSocket, PerNode, MetricOnly, Separator, Json, OutputFile,
                    Append, LogDescriptor, BigNumbers, NoBigNumbers, Scale, NoScale, Verbose,
                ],
                ["pmc stat report -i perf.data --per-core"], StatReplay.Run),
        ],
    };

    private static Flag Add(string spelling, string description)
    {
        Declared.Add(new Flag(spelling, description));
        return Declared[^1];
    }

    private static Flag Refuse(string spelling, string why) => new(spelling, why) { IsRefused = true };
}
