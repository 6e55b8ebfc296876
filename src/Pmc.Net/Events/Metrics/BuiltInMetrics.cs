namespace PmcNet.Events;

/// <summary>The metrics that need no vendor's table and are the same on every CPU.</summary>
internal static class BuiltInMetrics
{
    /// <summary>In order of preference: the first whose inputs were counted is shown beside an event.</summary>
    public static readonly MetricDefinition[] Common =
    [
        new("ipc", "instructions / cycles", "Instructions retired in each cycle", "insn per cycle") { Groups = ["Basic"] },
        new("ghz", "cycles / task-clock", "Cycles in each nanosecond of CPU time", "GHz") { Groups = ["Basic"] },
        new("cpi", "cycles / instructions", "Cycles for each instruction retired", "cycles per insn") { Groups = ["Basic"] },
        new("cpus_utilized", "task-clock / (duration_time * 1e9)", "CPU time over elapsed time", "CPUs utilized") { Groups = ["Basic"] },
        MissRate("branch", "branch-misses", "branches", "branches"),
        MissRate("cache", "cache-misses", "cache-references", "cache refs"),
        MissRate("llc", "llc_misses", "llc_references", "LL-cache refs"),
        MissRate("llc_load", "LLC-load-misses", "LLC-loads", "LL-cache accesses"),
        MissRate("l1d", "L1-dcache-load-misses", "L1-dcache-loads", "L1-dcache accesses"),
        MissRate("l1i", "L1-icache-load-misses", "L1-icache-loads", "L1-icache accesses"),
        MissRate("dtlb", "dTLB-load-misses", "dTLB-loads", "dTLB cache accesses"),
        MissRate("itlb", "iTLB-load-misses", "iTLB-loads", "iTLB cache accesses"),
        Mpki("branch", "branch-misses"),
        Mpki("cache", "cache-misses"),
        Mpki("llc", "llc_misses"),
        Mpki("llc_load", "LLC-load-misses"),
        Mpki("l1d", "L1-dcache-load-misses"),
        Mpki("l1i", "L1-icache-load-misses"),
        Mpki("dtlb", "dTLB-load-misses"),
        Mpki("itlb", "iTLB-load-misses"),
        new("frontend_cycles_idle", "stalled-cycles-frontend / cycles", "Share of cycles stalled in the front end",
            "% frontend cycles idle", 100),
        new("backend_cycles_idle", "stalled-cycles-backend / cycles", "Share of cycles stalled in the back end", "% backend cycles idle",
            100),
    ];

    /// <summary>The metrics of <c>perf stat -T</c> and <c>--smi-cost</c>, whose events only some CPUs have.</summary>
    public static readonly MetricDefinition[] Special =
    [
        Transaction("tsx_transactional_cycles", @"cycles\-t / cycles", "Share of cycles inside transactions", "%", 100),
        Transaction("tsx_aborted_cycles", @"max(cycles\-t - cycles\-ct, 0) / cycles", "Share of cycles in transactions that aborted", "%",
            100),
        Transaction("tsx_cycles_per_transaction", @"cycles\-t / tx\-start", "Transactional cycles for each transaction begun", "cycles", 1),
        Transaction("tsx_cycles_per_elision", @"cycles\-t / el\-start", "Transactional cycles for each lock elision begun", "cycles", 1),
        new("smi_cycles", "#freeze_on_smi * (msr@aperf@ - cycles:uk) / msr@aperf@ if msr@smi@ > 0 else 0",
            "Share of cycles in system management mode", "%", 100)
        {
            Groups = ["smi"],
        },
        new("smi_num", "msr@smi@", "System management interrupts", "SMI#") { Groups = ["smi"] },
    ];

    private static MetricDefinition MissRate(string kind, string misses, string accesses, string what) =>
        new($"{kind}_miss_rate", $"{misses} / {accesses}", $"{misses} as a share of {accesses}", $"% of all {what}", 100)
        {
            Groups = ["MissRates"],
        };

    private static MetricDefinition Mpki(string kind, string misses) =>
        new($"{kind}_mpki", $"1000 * {misses} / instructions", $"{misses} for each thousand instructions", "per 1000 insn")
        {
            Groups = ["MPKI"],
        };

    private static MetricDefinition Transaction(string name, string formula, string description, string unit, double scale) =>
        new(name, formula, description, unit, scale) { Groups = ["transaction"] };
}
