namespace PmcNet.Profiling;

/// <summary>What marks a profile as incomplete or estimated. Saved profiles contain these texts, so they must not change.</summary>
internal static class Markers
{
    /// <summary>The frame for the events that were counted and that no sample stands for.</summary>
    public const string NotSampled = "[not sampled]";

    /// <summary>The root of the stacks whose outer frames are missing.</summary>
    public const string CutStacks = "[cut stacks]";

    /// <summary>In an exact profile, the calls for which there was no more room.</summary>
    public const string FoldedCalls = "[folded calls]";

    /// <summary>In an exact profile of the process, what a thread ran during instrumented regions of its own.</summary>
    public const string OwnRegions = "[the thread's own regions]";

    /// <summary>In a profile of the time off the CPU, the last frame of a thread that waited for something.</summary>
    public const string Blocked = "[blocked]";

    /// <summary>The same of one that could have run.</summary>
    public const string Preempted = "[preempted]";

    /// <summary>How a note begins if an exact profile misses some thread's work.</summary>
    public const string PartialNote = PmcNet.Instrumentation.ThreadGaps.Partial;

    /// <summary>How the note begins that names a simulated profile's model.</summary>
    public const string EstimatedNote = "The costs are estimates, simulated with";

    /// <summary>How the note on throttling begins.</summary>
    public const string ThrottledNote = "The kernel throttled the sampling";

    /// <summary>A profile and its diffs warn if the samples cover less than this share of the total.</summary>
    public const double EnoughSampled = 0.9;

    public static FrameData FrameOf(string marker) => new(marker, "", FrameKind.Unknown);
}
