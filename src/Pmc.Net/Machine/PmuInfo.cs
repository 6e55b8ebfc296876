namespace PmcNet;

/// <summary>A source of events that the kernel offers: the CPU's cores, an uncore box, <c>msr</c>, <c>software</c> and so on.</summary>
public sealed class PmuInfo
{
    internal PmuInfo()
    {
    }

    /// <summary>Its name in sysfs, as written before the slashes of <c>cpu/event=0x3c/</c>.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>Its <c>perf_event_attr.type</c>.</summary>
    public uint Type { get; internal init; }

    /// <summary>The terms that it takes between the slashes.</summary>
    public IReadOnlyList<string> Terms { get; internal init; } = [];

    /// <summary>The CPUs that a core PMU covers, or those on which an uncore one is opened. Empty for the others.</summary>
    public IReadOnlyList<int> Cpus { get; internal init; } = [];

    /// <summary>For a core PMU, its number in <c>coretype=</c>, from 0 for the smallest cores. Null for any other.</summary>
    public int? CoreType { get; internal init; }

    /// <summary>For a core PMU, the name of the design, such as <c>skylake</c>. Null for any other.</summary>
    public string? Model { get; internal init; }

    /// <summary>For a core PMU, the number of fixed-function counters. See <see cref="GeneralCounters"/>.</summary>
    public int? FixedCounters { get; internal init; }

    /// <summary>For a core PMU, the number of programmable counters, from CPUID on x86 or else typical for the design.</summary>
    public int? GeneralCounters { get; internal init; }

    /// <summary>Returns <see cref="Name"/>.</summary>
    public override string ToString() => Name;
}
