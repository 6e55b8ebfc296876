namespace PmcNet;

/// <summary>What <see cref="NamedRegions"/> count, and how often.</summary>
public sealed class NamedRegionOptions
{
    /// <summary>The events of every region. Those that cannot be counted here are reported, and the rest are still counted.</summary>
    public string Events { get; set; } = "task-clock,page-faults,instructions,cycles";

    /// <summary>
    /// <see cref="CountScope.Thread"/>, the default, which allocates nothing; or <see cref="CountScope.AsyncFlow"/>, for regions that
    /// await.
    /// </summary>
    public CountScope Scope { get; set; }

    /// <summary>
    /// How instructions and branches are counted. Instrumentation is opt-in here: the default is <see cref="CountBackend.Hardware"/>,
    /// whatever <c>PMC_BACKEND</c> says.
    /// </summary>
    public CountBackend Backend { get; set; } = CountBackend.Hardware;

    /// <summary>Measure one call in this many. The others are only counted as calls. The default is 1.</summary>
    public int MeasureEvery { get; set; } = 1;

    /// <summary>The most region names. Further names share <see cref="NamedRegions.OtherName"/>. The default is 256.</summary>
    public int MaxRegions { get; set; } = 256;

    /// <summary>
    /// The name of the <see cref="System.Diagnostics.Metrics.Meter"/> to publish through, or null for none. The default is <c>Pmc.Net</c>.
    /// </summary>
    public string? MeterName { get; set; } = "Pmc.Net";
}
