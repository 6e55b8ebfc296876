using System.Text.Json.Serialization;

namespace PmcNet.Profiling;

/// <summary>Everything that a profile holds. This is also the saved format, so a change here needs a new format version.</summary>
internal sealed record ProfileData
{
    public required string Event { get; init; }

    public required string Unit { get; init; }

    public required string Architecture { get; init; }

    public required bool IsExact { get; init; }

    public required long Samples { get; init; }

    public required long LostSamples { get; init; }

    public required string[] Notes { get; init; }

    public required FrameData[] Frames { get; init; }

    /// <summary>The tree of distinct stacks. A node's parent comes before it.</summary>
    public required StackNode[] Stacks { get; init; }

    public required CodeData[] Code { get; init; }
}

internal sealed record FrameData(string Name, string Module, [property: JsonRequired] FrameKind Kind);

/// <param name="Parent">The caller's node, or -1.</param>
/// <param name="Frame">The index of its method in the frames.</param>
/// <param name="Self">The events spent with exactly this stack.</param>
internal readonly record struct StackNode(int Parent, int Frame, long Self);

/// <summary>One compiled version of a method, and what its instructions cost.</summary>
/// <param name="Frame">The index of the method in the frames.</param>
/// <param name="Version">Its tier, if it is managed.</param>
/// <param name="Address">Where the code was in memory.</param>
/// <param name="Bytes">The machine code.</param>
/// <param name="Offsets">The offsets of the instructions that have a cost, in order.</param>
/// <param name="Costs">The cost of each of those instructions.</param>
internal sealed record CodeData(
    [property: JsonRequired] int Frame, string Version, [property: JsonRequired] ulong Address, byte[] Bytes, int[] Offsets, long[] Costs);
