using PmcNet.Events;

namespace PmcNet;

public sealed partial record CountOptions
{
    /// <summary>The positions of the only events to count, for those who count a string in several passes. Null for all.</summary>
    internal IReadOnlyList<int>? OnlyEvents { get; init; }

    internal EventSet Select(EventSet all) =>
        OnlyEvents is null ? all : new EventSet(all.Text, [.. OnlyEvents.Select(index => all.Events[index])]);
}
