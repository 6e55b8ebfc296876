namespace PmcNet.Events;

/// <summary>An event that the kernel defines for every CPU.</summary>
internal sealed record GenericEvent(string Name, uint Type, ulong Config, string Description, string? Alias = null);

/// <summary>The kernel's generic hardware, software and cache events, under perf's names.</summary>
internal static class GenericEvents
{
    public const uint Hardware = 0, Software = 1, Tracepoint = 2, Cache = 3, Raw = 4, Breakpoint = 5;
    public const ulong Branches = 4;

    public static readonly GenericEvent[] Named =
    [
        new("cycles", Hardware, 0, "Core clock cycles, which follow the CPU's frequency", "cpu-cycles"),
        new("instructions", Hardware, 1, "Instructions retired"),
        new("cache-references", Hardware, 2, "Cache accesses, usually of the last level"),
        new("cache-misses", Hardware, 3, "Cache misses, usually of the last level"),
        new("branches", Hardware, Branches, "Branch instructions retired", "branch-instructions"),
        new("branch-misses", Hardware, 5, "Mispredicted branches"),
        new("bus-cycles", Hardware, 6, "Cycles of the bus clock"),
        new("stalled-cycles-frontend", Hardware, 7, "Cycles in which the front end delivered nothing", "idle-cycles-frontend"),
        new("stalled-cycles-backend", Hardware, 8, "Cycles in which the back end accepted nothing", "idle-cycles-backend"),
        new("ref-cycles", Hardware, 9, "Cycles at a constant reference frequency"),
        new("cpu-clock", Software, 0, "Nanoseconds on the CPU's timer"),
        new("task-clock", Software, 1, "Nanoseconds that the task ran"),
        new("page-faults", Software, 2, "Page faults", "faults"),
        new("context-switches", Software, 3, "Context switches", "cs"),
        new("cpu-migrations", Software, 4, "Moves from one CPU to another", "migrations"),
        new("minor-faults", Software, 5, "Page faults served from memory"),
        new("major-faults", Software, 6, "Page faults that waited for storage"),
        new("alignment-faults", Software, 7, "Unaligned accesses that the kernel mended"),
        new("emulation-faults", Software, 8, "Instructions that the kernel emulated"),
        new("dummy", Software, 9, "Counts nothing"),
        new("bpf-output", Software, 10, "Output of BPF programs"),
        new("cgroup-switches", Software, 11, "Context switches to a task in another cgroup"),
    ];

    public const string SystemCalls = "syscalls";

    public static readonly (string Name, string Description)[] Tools =
    [
        ("duration_time", "Elapsed nanoseconds"),
        ("user_time", "Nanoseconds of CPU time in user mode"),
        ("system_time", "Nanoseconds of CPU time in the kernel"),
        (SystemCalls, "System calls, counted by instrumentation"),
    ];

    public static GenericEvent? Find(string name)
    {
        foreach (GenericEvent known in Named)
        {
            if (Spelling.Same(known.Name, name) || (known.Alias is not null && Spelling.Same(known.Alias, name)))
                return known;
        }

        return null;
    }

    /// <summary>The generic event with these numbers, whichever core type the upper half of the config selects.</summary>
    public static GenericEvent? Find(uint type, ulong config) => type switch
    {
        Hardware => Array.Find(Named, e => e.Type == Hardware && e.Config == (uint)config),
        Software => Array.Find(Named, e => e.Type == Software && e.Config == config),
        Cache => CacheEvents.Find((uint)config),
        _ => null,
    };

    public static string? FindTool(string name)
    {
        foreach (var (known, _) in Tools)
        {
            if (Spelling.Same(known, name))
                return known;
        }

        return null;
    }
}
