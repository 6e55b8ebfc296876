namespace PmcNet.Events;

/// <summary>
/// Numbers groups as the kernel needs them: a group in braces becomes one for each core type or uncore box that it spans.
/// </summary>
internal static class KernelGroups
{
    public static EncodedEvent[] Number(EncodedEvent[] parts) => parts.All(part => part.Group is null) ? parts : Split(parts);

    private static EncodedEvent[] Split(EncodedEvent[] parts)
    {
        // Members that can join any group, such as software events, go with the first PMU.
        var firstPmu = parts.Where(p => p.Group is not null && BoundPmu(p) is not null).DistinctBy(p => p.Group)
            .ToDictionary(p => p.Group!.Value, BoundPmu);
        var numbers = parts.Where(p => p.Group is not null).GroupBy(KeyOf).Where(members => members.Count() > 1)
            .Select((members, number) => (members.Key, number)).ToDictionary();
        return [.. parts.Select(
            p => p.Group is null ? p : p with { Group = numbers.TryGetValue(KeyOf(p), out int number) ? number : null })];

        (int, string?) KeyOf(EncodedEvent part) => (part.Group!.Value, BoundPmu(part) ?? firstPmu.GetValueOrDefault(part.Group.Value));
    }

    private static string? BoundPmu(EncodedEvent part) =>
        part.HybridCpus is not null || part.UncoreCpus is not null ? part.Pmu ?? "cpu" : part.IsCore ? "cpu" : null;
}
