namespace PmcNet;

/// <summary>
/// A named formula over events: a built-in one, or one from a vendor's tables. See <see cref="EventEncoder.ListMetrics"/>.
/// </summary>
public sealed class MetricInfo
{
    internal MetricInfo(Events.MetricDefinition definition, string? unavailableReason)
    {
        (Name, Formula, Description, Unit) = (definition.FullName, definition.Formula, definition.Description, definition.Unit);
        Groups = [.. definition.Groups];
        UnavailableReason = unavailableReason;
    }

    /// <summary>The name to request it by. On a hybrid CPU it may start with a PMU: <c>cpu_core/tma_retiring</c>.</summary>
    public string Name { get; }

    /// <summary>The formula, in perf's notation.</summary>
    public string Formula { get; }

    /// <summary>What it measures.</summary>
    public string Description { get; }

    /// <summary>The unit of its values, or an empty string.</summary>
    public string Unit { get; }

    /// <summary>The groups that it is in, such as <c>TopdownL1</c>. Asking for a group asks for its members.</summary>
    public IReadOnlyList<string> Groups { get; }

    /// <summary>Why it cannot be encoded for this machine, or null if it can.</summary>
    public string? UnavailableReason { get; }

    /// <summary>Returns <see cref="Name"/>.</summary>
    public override string ToString() => Name;
}
