namespace PmcNet.Profiling;

/// <summary>What a <see cref="Timeline"/> covers.</summary>
public sealed record TimelineOptions
{
    private const int MostIntervals = 20_000_000;

    /// <summary>All threads of this process, which is the default, or only the calling one.</summary>
    public CountScope Scope { get; init; } = CountScope.Process;

    /// <summary>
    /// Other processes or threads, the system or a command, in place of a <see cref="Scope"/>. Start a command after the timeline.
    /// </summary>
    public CountTarget? Target { get; init; }

    /// <summary>The scope as sampling takes it, which is the default one beside a target.</summary>
    internal CountScope SampledScope => Target is null ? Scope : CountScope.Thread;

    /// <summary>The events that are counted in each <see cref="Interval"/>, or null for none.</summary>
    public string? Counters { get; init; } = "task-clock,page-faults";

    /// <summary>At least 1 ms, and by default 10 ms.</summary>
    public TimeSpan Interval { get; init => field = new SamplingOptions { Interval = value }.Interval; } = TimeSpan.FromMilliseconds(10);

    /// <summary>
    /// The most intervals of threads that are kept, at up to 16 bytes each: by default 2 million, and at most 20 million. A tenth as many
    /// regions are kept, and as many again of counters' values and of each runtime's activities. Later ones are dropped, and counted.
    /// </summary>
    public int MaxIntervals
    {
        get;
        init => field = value is >= 10 and <= MostIntervals ? value
            : throw new ArgumentOutOfRangeException(nameof(MaxIntervals), value, "A timeline keeps from 10 to 20 million intervals.");
    } = 2_000_000;
}
