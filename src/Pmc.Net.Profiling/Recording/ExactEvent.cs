using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>What an exact profile is of.</summary>
/// <param name="Name">The event's name.</param>
/// <param name="Counter">Its counter.</param>
/// <param name="Machine">What is simulated for it, or null for instructions.</param>
internal sealed record ExactEvent(string Name, Counter Counter, SimulationOptions? Machine)
{
    public static ExactEvent Instructions { get; } = new("instructions", Counter.Instructions, null);

    public bool IsSimulated => Machine is not null;

    /// <summary>Makes a profile of the costs that have been placed in a tree.</summary>
    public Profile Finish(AddressTree tree, ExecutedCode code, Symbols.ProcessSymbols symbols, IEnumerable<string> notes)
    {
        tree.DropNegativeCosts();
        tree.InstructionCosts = code.InstructionCosts(Environment.ProcessId);
        if (CounterTotals.UnitOf(Counter) is > 1 and var unit)
            tree.Divide(unit);
        string[] source = Machine is null ? [] : [$"{Markers.EstimatedNote} {Machine.Name}."];
        ProfileData description = ProfileBuilder.Describe(Name, "") with { IsExact = true, Notes = [.. source, .. notes] };
        return new ProfileBuilder(_ => symbols).Build(tree, description);
    }
}
