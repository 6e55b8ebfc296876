namespace PmcNet;

/// <summary>An event that can be named on a machine. The kernel may still refuse to count it.</summary>
public sealed class EventInfo
{
    internal EventInfo(string name, EventOrigin origin, string description, string? pmu = null) =>
        (Name, Origin, Description, Pmu) = (name, origin, description, pmu);

    /// <summary>The name to use in an event string.</summary>
    public string Name { get; }

    /// <summary>Where the name comes from.</summary>
    public EventOrigin Origin { get; }

    /// <summary>What it counts. For a sysfs alias, the terms that it stands for; for a tracepoint, empty.</summary>
    public string Description { get; }

    /// <summary>The PMU or kind of uncore box that it belongs to, or null if it is tied to none.</summary>
    public string? Pmu { get; }

    /// <summary>Returns <see cref="Name"/>.</summary>
    public override string ToString() => Name;
}

/// <summary>Where an event's name comes from. Later releases may add members.</summary>
public enum EventOrigin
{
    /// <summary>The kernel's generic hardware events.</summary>
    Hardware,

    /// <summary>The kernel's software events.</summary>
    Software,

    /// <summary>The kernel's generic cache events.</summary>
    Cache,

    /// <summary>The times that the library measures itself, such as <c>duration_time</c>.</summary>
    Tool,

    /// <summary>PMCTrack's mnemonics.</summary>
    Mnemonic,

    /// <summary>The aliases that a PMU lists in sysfs.</summary>
    Sysfs,

    /// <summary>The vendor's tables in the events directory.</summary>
    VendorTable,

    /// <summary>The system's libpfm4.</summary>
    LibPfm,

    /// <summary>The kernel's tracepoints.</summary>
    Tracepoint,
}
