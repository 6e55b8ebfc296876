namespace PmcNet;

/// <summary>Describes a counter that a monitoring module exports.</summary>
/// <param name="name">What event strings call it: up to 64 letters, digits and underscores, not starting with a digit.</param>
/// <param name="extent">Whose activity it reflects.</param>
public sealed class VirtualCounter(string name, CounterExtent extent)
{
    /// <summary>What event strings call it, in any letter case.</summary>
    public string Name { get; } = name ?? throw new ArgumentNullException(nameof(name));

    /// <summary>Whose activity it reflects.</summary>
    public CounterExtent Extent { get; } = Enum.IsDefined(extent) ? extent : throw new ArgumentOutOfRangeException(nameof(extent));

    /// <summary>Its unit, such as <c>uJ</c>, <c>bytes</c> or <c>ns</c>. Empty for a plain count.</summary>
    public string Unit { get; init; } = "";

    /// <summary>What it measures, in a line.</summary>
    public string Description { get; init; } = "";

    /// <summary>It is a level, such as a temperature: a region gives its value at the end, and not a difference.</summary>
    public bool IsLevel { get; init; }

    internal bool AddsUpOverThreads => Extent == CounterExtent.Thread && !IsLevel;

    /// <summary>Returns <see cref="Name"/>.</summary>
    public override string ToString() => Name;
}

/// <summary>Whose activity a virtual counter reflects.</summary>
public enum CounterExtent
{
    /// <summary>It can tell this process's threads apart, and so follows the region's scope.</summary>
    Thread,

    /// <summary>This whole process's, whatever the scope. It cannot be read for another target.</summary>
    Process,

    /// <summary>The whole machine's, whatever the scope or the target.</summary>
    Machine,
}
