namespace PmcNet.Machines;

/// <summary>A name for some terms of a PMU: an alias in sysfs, or a row of a vendor's table.</summary>
/// <param name="Name">The name, as its source spells it.</param>
/// <param name="Terms">Terms as sysfs writes them: <c>event=0xcd,umask=0x1</c>. A value of <c>?</c> is left to the user.</param>
internal sealed record NamedEvent(string Name, string Terms)
{
    public string Description { get; init; } = "";

    public double Scale { get; init; } = 1;

    public string Unit { get; init; } = "";

    public bool IsSnapshot { get; init; }

    /// <summary>Why its table row cannot be encoded, or null. One incomplete row does not spoil the rest of the table.</summary>
    public string? Defect { get; init; }

    /// <summary>In a table, the PMU or kind of uncore box that it belongs to. Null for the core.</summary>
    public string? Pmu { get; init; }
}
