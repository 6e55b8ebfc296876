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

    /// <summary>The costs by source line and by call site. Null in a profile of version 1.</summary>
    public LineCost[]? Lines { get; init; }
}

internal sealed record FrameData(string Name, string Module, [property: JsonRequired] FrameKind Kind, SourceData? Source = null);

/// <summary>Where a method was written.</summary>
/// <param name="File">The path that the compiler recorded.</param>
/// <param name="Line">The line of its first statement.</param>
/// <param name="Sha256">The hash of the file as it was compiled, in hexadecimal. Empty if the compiler used another algorithm.</param>
internal sealed record SourceData(string File, [property: JsonRequired] int Line, string Sha256);

/// <param name="Parent">The caller's node, or -1.</param>
/// <param name="Frame">The index of its method in the frames.</param>
/// <param name="Self">The events spent with exactly this stack.</param>
/// <param name="Calls">How often the method was called with this stack. It is 0 unless the profile is exact.</param>
internal readonly record struct StackNode(int Parent, int Frame, long Self, long Calls = 0);

/// <summary>What one line of a method cost, either by itself or in its calls of one other method.</summary>
/// <param name="Frame">The method that the line is in.</param>
/// <param name="Line">The line in that method's file, or 0 if it is unknown.</param>
/// <param name="Callee">The frame that was called, or <see cref="Itself"/>.</param>
/// <param name="Cost">For calls, the callee's total. A recursive callee counts only at its outermost call.</param>
/// <param name="Calls">The number of calls, in an exact profile.</param>
internal readonly record struct LineCost(int Frame, int Line, int Callee, long Cost, long Calls)
{
    public const int Itself = -1;
}

/// <summary>One compiled version of a method, and what its instructions cost.</summary>
/// <param name="Frame">The index of the method in the frames.</param>
/// <param name="Version">Its tier, if it is managed.</param>
/// <param name="Address">Where the code was in memory.</param>
/// <param name="Bytes">The machine code.</param>
/// <param name="Offsets">The offsets of the instructions that have a cost, in order.</param>
/// <param name="Costs">The cost of each of those instructions.</param>
/// <param name="Lines">Where the code of each source line begins, in order. Null if that is unknown.</param>
internal sealed record CodeData(
    [property: JsonRequired] int Frame, string Version, [property: JsonRequired] ulong Address, byte[] Bytes, int[] Offsets, long[] Costs,
    LineStart[]? Lines = null);

/// <summary>The code from this offset to the next belongs to this line, which is 0 for code that has none.</summary>
internal readonly record struct LineStart(int Offset, int Line);
