namespace PmcNet;

/// <summary>A monitoring module, as it stood when it was listed.</summary>
public sealed class ModuleInfo
{
    internal ModuleInfo()
    {
    }

    /// <summary>The module's name.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>What it measures.</summary>
    public string Description { get; internal init; } = "";

    /// <summary>The counters that it exports.</summary>
    public IReadOnlyList<VirtualCounter> Counters { get; internal init; } = [];

    /// <summary>Its settings and their values.</summary>
    public IReadOnlyDictionary<string, string> Settings { get; internal init; } = new Dictionary<string, string>();

    /// <summary>Whether the module is enabled and its hooks are called.</summary>
    public bool IsActive { get; internal init; }

    /// <summary>Why it cannot work here, or how it failed. Null if nothing is wrong.</summary>
    public string? Problem { get; internal init; }

    /// <summary>A line with the name, the state and the counters.</summary>
    public override string ToString() =>
        $"[{(IsActive ? '*' : ' ')}] {Name}: {string.Join(", ", Counters)}{(Problem is null ? "" : $" (unavailable: {Problem})")}";
}
