namespace PmcNet.Profiling;

/// <summary>What kind of code a method is. Later releases may add members.</summary>
public enum FrameKind
{
    /// <summary>Code that has no name, listed by its library if that is known; or a marker such as <c>[not sampled]</c>.</summary>
    Unknown,

    /// <summary>A managed method, compiled by the JIT or ahead of time.</summary>
    Managed,

    /// <summary>A stub that the runtime generates to connect calls, or its write barrier.</summary>
    Stub,

    /// <summary>A function of a native library or program.</summary>
    Native,

    /// <summary>A function of the kernel.</summary>
    Kernel,
}

/// <summary>What one method cost, all its compiled versions together. Code that was inlined counts towards its caller.</summary>
public sealed class MethodCost
{
    internal MethodCost(int index, FrameData frame, long self, long total, long? calls)
    {
        (Frame, Name, Module, Kind) = (index, frame.Name, frame.Module, frame.Kind);
        (Self, Total, Calls, File, Line) = (self, total, calls, frame.Source?.File, frame.Source?.Line);
    }

    /// <summary>The name, as a C# programmer would write it.</summary>
    public string Name { get; }

    /// <summary>The assembly or library, or an empty string.</summary>
    public string Module { get; }

    /// <summary>What kind of code it is.</summary>
    public FrameKind Kind { get; }

    /// <summary>The events spent in the method itself.</summary>
    public long Self { get; }

    /// <summary>The events spent in the method and its callees. A recursive method counts once.</summary>
    public long Total { get; }

    /// <summary>
    /// How often the method was called. Null unless the profile is exact and has call stacks. The body of an async method or an iterator
    /// is called each time that it resumes.
    /// </summary>
    public long? Calls { get; }

    /// <summary>The path of the source file, as the compiler recorded it. Null without a portable PDB.</summary>
    public string? File { get; }

    /// <summary>The line of the method's first statement when it was compiled. Null without a portable PDB.</summary>
    public int? Line { get; }

    /// <summary>Its index in the profile's frames.</summary>
    internal int Frame { get; }

    /// <summary>The name and the two costs.</summary>
    public override string ToString() => FormattableString.Invariant($"{Name}: {Self:N0} self, {Total:N0} total");
}
