namespace PmcNet.Events;

internal enum MetricOrigin
{
    BuiltIn,
    Vendor,
    User,
}

/// <summary>A metric as it is written down, before its names are looked up.</summary>
internal sealed record MetricDefinition(string Name, string Formula, string Description = "", string Unit = "", double Scale = 1)
{
    public MetricOrigin Origin { get; init; }

    public string[] Groups { get; init; } = [];

    /// <summary>On a hybrid CPU, the core PMU that it is for.</summary>
    public string? Pmu { get; init; }

    public string FullName => Pmu is null ? Name : $"{Pmu}/{Name}";

    /// <summary>The vendor says that its events must not share a group.</summary>
    public bool ForbidsGroup { get; init; }

    /// <summary>For a user's metric, where the formula starts in the list that defines it.</summary>
    public int Position { get; init; }

    /// <summary>For a vendor's metric, the table that defines it.</summary>
    public string? File { get; init; }

    /// <summary>A formula that is not 0 where the metric points to a bottleneck, or null.</summary>
    public string? Threshold { get; init; }

    /// <summary>The threshold as a metric of its own, whose formula can therefore name this one.</summary>
    public MetricDefinition? ThresholdMetric => Threshold is null || UnavailableReason is not null ? null
        : this with { Name = Name + " threshold", Formula = Threshold, Scale = 1, Threshold = null };

    /// <summary>Why it has no formula on this machine.</summary>
    public string? UnavailableReason { get; init; }
}
