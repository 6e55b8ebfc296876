using PmcNet.Machines;

namespace PmcNet;

/// <summary>The <c>perf_event_attr</c> fields that an event string stands for.</summary>
public sealed record EncodedEvent
{
    internal EncodedEvent()
    {
    }

    /// <summary>The <c>name=</c> term, or else the event as typed.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>The sysfs name of the PMU that it was encoded for, or null for a generic event.</summary>
    public string? Pmu { get; internal init; }

    /// <summary>The kernel's number for the PMU or the generic kind of event.</summary>
    public uint Type { get; internal init; }

    /// <summary>The event's code within its type.</summary>
    public ulong Config { get; internal init; }

    /// <summary>The first extension of <see cref="Config"/>; a breakpoint's address.</summary>
    public ulong Config1 { get; internal init; }

    /// <summary>The second extension of <see cref="Config"/>; a breakpoint's length.</summary>
    public ulong Config2 { get; internal init; }

    /// <summary>The third extension of <see cref="Config"/> (Linux 6.3 and later).</summary>
    public ulong Config3 { get; internal init; }

    /// <summary>The accesses that a breakpoint counts: 1 read, 2 write, 4 execute.</summary>
    public uint BreakpointType { get; internal init; }

    /// <summary>User mode is not counted.</summary>
    public bool ExcludeUser { get; internal init; }

    /// <summary>Kernel mode is not counted.</summary>
    public bool ExcludeKernel { get; internal init; }

    /// <summary>The hypervisor is not counted.</summary>
    public bool ExcludeHypervisor { get; internal init; }

    /// <summary>The idle task is not counted.</summary>
    public bool ExcludeIdle { get; internal init; }

    /// <summary>The host is not counted, only its guests.</summary>
    public bool ExcludeHost { get; internal init; }

    /// <summary>Guests are not counted.</summary>
    public bool ExcludeGuest { get; internal init; }

    /// <summary>The event must always be on the PMU.</summary>
    public bool Pinned { get; internal init; }

    /// <summary>The event's group must be alone on the PMU.</summary>
    public bool Exclusive { get; internal init; }

    /// <summary>The <c>precise_ip</c> level of samples, from 0 (any skid) to 3 (no skid).</summary>
    public int PreciseIp { get; internal init; }

    /// <summary>The number of events between two samples, or 0.</summary>
    public ulong SamplePeriod { get; internal init; }

    /// <summary>The samples to take each second, or 0.</summary>
    public ulong SampleFrequency { get; internal init; }

    /// <summary>The <c>percore</c> term: counts are to be added up over the hardware threads of each core.</summary>
    public bool PerCore { get; internal init; }

    /// <summary>The index of the event's group, or null if it is in none.</summary>
    public int? Group { get; internal init; }

    /// <summary>What a count is multiplied by to give <see cref="Unit"/>.</summary>
    public double Scale { get; internal init; } = 1;

    /// <summary>The unit of the scaled count, or an empty string.</summary>
    public string Unit { get; internal init; } = "";

    /// <summary>It takes a counter on a core PMU, whether named generically, by raw code or through sysfs.</summary>
    internal bool IsCore { get; init; }

    /// <summary>For a PMU that counts a package and not a task, the CPUs to open it on (its <c>cpumask</c>).</summary>
    internal IReadOnlyList<int>? UncoreCpus { get; init; }

    /// <summary>Set when it covers one core type of a hybrid CPU: the CPUs of that type.</summary>
    internal IReadOnlyList<int>? HybridCpus { get; init; }

    /// <summary>It reports a current level, such as a temperature, so subtracting two reads gives no count.</summary>
    internal bool IsSnapshot { get; init; }

    /// <summary><c>:P</c>: sample with the highest <see cref="PreciseIp"/> that the kernel accepts.</summary>
    internal bool WantsMostPrecise { get; init; }

    /// <summary>The config1 bits that ask for user-space reads (arm64's <c>rdpmc</c> term), or 0.</summary>
    internal ulong UserReadConfig1 { get; init; }

    /// <summary>The condition on a tracepoint's fields under which it counts, or null.</summary>
    internal string? Filter { get; init; }

    internal EncodedEvent With(BitField field, ulong value) => field.Register switch
    {
        0 => this with { Config = field.Set(Config, value) },
        1 => this with { Config1 = field.Set(Config1, value) },
        2 => this with { Config2 = field.Set(Config2, value) },
        _ => this with { Config3 = field.Set(Config3, value) },
    };
}
