namespace PmcNet.Profiling;

/// <summary>Joins profiles of one event, each below a root frame of its own.</summary>
internal static class ProfileMerger
{
    public static ProfileData Merge(IEnumerable<KeyValuePair<string, Profile>> profiles)
    {
        ArgumentNullException.ThrowIfNull(profiles);
        KeyValuePair<string, Profile>[] parts = [.. profiles];
        if (FlawOf(parts) is { } flaw)
            throw new ArgumentException(flaw, nameof(profiles));

        var (frames, stacks, lines) = (new Numbering<FrameData>(), new StackTree(), new LineTable());
        List<CodeData> code = [];
        foreach (var (name, profile) in parts)
        {
            ProfileData data = profile.Data;
            int root = frames.IndexOf(Markers.FrameOf(name));
            int[] renumbered = Array.ConvertAll(data.Frames, frames.IndexOf);
            stacks.Graft(stacks.Add(StackTree.Root, root, 0), data.Stacks, renumbered);
            code.AddRange(data.Code.Select(version => version with { Frame = renumbered[version.Frame] }));
            foreach (LineCost line in LineTable.Of(data))
                lines.Add(line with { Frame = renumbered[line.Frame], Callee = line.Callee < 0 ? line.Callee : renumbered[line.Callee] });
            foreach (var (node, total) in data.Stacks.Zip(StackTree.Totals(data.Stacks)).Where(pair => pair.First.Parent == StackTree.Root))
                lines.Add(new LineCost(root, 0, renumbered[node.Frame], total, node.Calls));
        }

        string[] notes = [.. parts.SelectMany(part => part.Value.Notes), .. stacks.HasFolded ? [StackTree.FoldedNote] : (string[])[]];
        return parts[0].Value.Data with
        {
            Samples = parts.Sum(part => part.Value.Samples),
            LostSamples = parts.Sum(part => part.Value.LostSamples),
            Notes = [.. notes.Distinct()],
            Frames = frames.ToArray(),
            Stacks = stacks.ToArray(),
            Code = [.. code],
            Lines = lines.ToArray(),
        };
    }

    private static string? FlawOf(KeyValuePair<string, Profile>[] parts)
    {
        static string Kind(Profile profile) =>
            $"{(profile.IsEstimated ? "simulated" : profile.IsExact ? "exact" : "sampled")} {profile.Event} on {profile.Data.Architecture}";

        if (parts.Length == 0)
            return "There is no profile to merge.";
        if (parts.Any(part => string.IsNullOrEmpty(part.Key) || part.Value is null))
            return "Each part needs a name and a profile.";
        if (parts.Select(part => Kind(part.Value)).Distinct().ToArray() is [var one, var other, ..])
            return $"A profile of {one} cannot be merged with one of {other}.";
        if (parts.Any(part => part.Value.ModelNote != parts[0].Value.ModelNote))
            return "Profiles that were simulated with different models or caches cannot be merged.";
        return parts.Aggregate(Int128.Zero, (sum, part) => sum + part.Value.Total) > long.MaxValue ? "The total is too large." : null;
    }
}
