using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>Checks what the JSON reader cannot: that a loaded profile has all its parts, and that they agree.</summary>
internal static class ProfileFlaws
{
    /// <summary>The most frames that a stack may have.</summary>
    public const int MaxDepth = 2048;

    /// <summary>The first flaw, with its place as a JSON path. Null if there is none.</summary>
    public static string? Find(ProfileData? data) =>
        MissingPart(data) is { } place ? $"a part is missing at $.profile{place}" : Contradiction(data!) ?? ContradictionInLines(data!);

    private static string? MissingPart(ProfileData? data) => data switch
    {
        null => "",
        { Event: null } => ".event",
        { Unit: null } => ".unit",
        { Architecture: null } => ".architecture",
        { Stacks: null } => ".stacks",
        _ => MissingIn(".notes", data.Notes, _ => null)
            ?? MissingIn(".frames", data.Frames, frame => frame switch
            {
                { Name: null } => ".name",
                { Module: null } => ".module",
                { Source.File: null } => ".source.file",
                { Source.Sha256: null } => ".source.sha256",
                { Source.Line: <= 0 } => ".source.line",
                _ => Enum.IsDefined(frame.Kind) ? null : ".kind",
            })
            ?? MissingIn(".code", data.Code, code => code switch
            {
                { Version: null } => ".version",
                { Bytes: null } => ".bytes",
                { Offsets: null } => ".offsets",
                { Costs: null } => ".costs",
                _ => null,
            }),
    };

    private static string? MissingIn<T>(string list, T[]? items, Func<T, string?> missingPartOf)
    {
        for (int i = 0; i < items?.Length; i++)
        {
            if ((items[i] is null ? "" : missingPartOf(items[i])) is { } part)
                return Invariant($"{list}[{i}]{part}");
        }

        return items is null ? list : null;
    }

    private static string? Contradiction(ProfileData data)
    {
        if (data.Samples < 0 || data.LostSamples < 0)
            return $"a count is negative at $.profile.{(data.Samples < 0 ? "samples" : "lostSamples")}";

        int[] depths = new int[data.Stacks.Length];
        Int128 sum = 0, allCalls = 0;
        for (int i = 0; i < depths.Length; i++)
        {
            var (parent, frame, self, calls) = data.Stacks[i];
            if (parent < -1 || parent >= i || (uint)frame >= (uint)data.Frames.Length || self < 0 || (sum += self) > long.MaxValue)
                return Invariant($"stack {i} has an impossible caller, method or cost, at $.profile.stacks[{i}]");
            if (calls < 0 || (allCalls += calls) > long.MaxValue)
                return Invariant($"stack {i} has an impossible number of calls, at $.profile.stacks[{i}]");
            if ((depths[i] = parent < 0 ? 1 : depths[parent] + 1) > MaxDepth)
                return Invariant($"stack {i} is deeper than {MaxDepth}, at $.profile.stacks[{i}]");
        }

        int misfit = Array.FindIndex(data.Code, code => (uint)code.Frame >= (uint)data.Frames.Length
            || code.Offsets.Length != code.Costs.Length || code.Costs.Any(cost => cost < 0 || (sum -= cost) < 0));
        return misfit < 0 ? null : Invariant($"a method's instructions do not fit its cost, at $.profile.code[{misfit}]");
    }

    private static string? ContradictionInLines(ProfileData data)
    {
        // Sums over one method's lines must not overflow.
        var sums = new Int128[data.Frames.Length];
        int misfit = Array.FindIndex(data.Lines ?? [], line => (uint)line.Frame >= (uint)data.Frames.Length
            || line.Callee < LineCost.Itself || line.Callee >= data.Frames.Length || line.Line < 0 || line.Cost < 0 || line.Calls < 0
            || (sums[line.Frame] += Math.Max(line.Cost, line.Calls)) > long.MaxValue);
        if (misfit >= 0)
            return Invariant($"a line has an impossible method, number or cost, at $.profile.lines[{misfit}]");

        misfit = Array.FindIndex(data.Code, code => code.Lines is { } starts
            && starts.Where((start, i) => start.Line < 0 || start.Offset <= (i == 0 ? -1 : starts[i - 1].Offset)).Any());
        return misfit < 0 ? null : Invariant($"a method's lines are out of order, at $.profile.code[{misfit}].lines");
    }
}
