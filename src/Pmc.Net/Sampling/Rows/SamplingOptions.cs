using PmcNet.Sampling;

namespace PmcNet;

/// <summary>What to sample, how often and for how long.</summary>
public sealed record SamplingOptions
{
    private const int MaxBufferSize = 1 << 30, MaxCapacity = 1 << 30;

    private static readonly TimeSpan ShortestTime = TimeSpan.FromMilliseconds(1), LongestTime = TimeSpan.FromDays(3650);

    /// <summary>Whether to sample the calling thread, which is the default, or this process. Async flows cannot be sampled.</summary>
    public CountScope Scope { get => Counting.Scope; init => Counting = Counting with { Scope = value }; }

    /// <summary>Other processes or threads, CPUs, cgroups or a command, to sample in place of a <see cref="Scope"/>.</summary>
    public CountTarget? Target { get => Counting.Target; init => Counting = Counting with { Target = value }; }

    /// <inheritdoc cref="CountOptions.Backend"/>
    public CountBackend Backend { get => Counting.Backend; init => Counting = Counting with { Backend = value }; }

    /// <inheritdoc cref="CountOptions.Modes"/>
    public CountModes Modes { get => Counting.Modes; init => Counting = Counting with { Modes = value }; }

    /// <inheritdoc cref="CountOptions.ThrowIfUnavailable"/>
    public bool ThrowIfUnavailable { get => Counting.ThrowIfUnavailable; init => Counting = Counting with { ThrowIfUnavailable = value }; }

    /// <summary>
    /// Metrics, as in <see cref="CountOptions.Metrics"/>, whose events join every set. See <see cref="SampleRow.ToReading"/>.
    /// </summary>
    public string? Metrics { get => Counting.Metrics; init => Counting = Counting with { Metrics = value }; }

    /// <inheritdoc cref="CountOptions.EventsDirectory"/>
    public string? EventsDirectory { get => Counting.EventsDirectory; init => Counting = Counting with { EventsDirectory = value }; }

    /// <summary>The time between rows where no event has a threshold: at least 1 ms, and by default 1 s.</summary>
    public TimeSpan Interval { get; init => field = InRange(value, ShortestTime, LongestTime); } = TimeSpan.FromSeconds(1);

    /// <summary>Gives time-based rows for each thread or each CPU. The default is one row for the whole target.</summary>
    public BreakdownBy Breakdown
    {
        get;
        init => field = value is BreakdownBy.None or BreakdownBy.Thread or BreakdownBy.Cpu ? value
            : throw new ArgumentOutOfRangeException(nameof(value), value, "Rows are by thread, by CPU or in total.");
    }

    /// <summary>
    /// Takes a sample each time the first event of a set advances by this much, unless the set has a threshold of its own.
    /// The default, 0, leaves sampling time-based. It cannot be combined with <see cref="Frequency"/>.
    /// </summary>
    public long Period { get; init => field = InRange(value, 0, long.MaxValue); }

    /// <summary>Like <see cref="Period"/>, but the kernel adjusts the period to give about this many samples a second.</summary>
    public int Frequency { get; init => field = InRange(value, 0, int.MaxValue); }

    /// <summary>Records a stack trace with each event-based sample, by walking frame pointers.</summary>
    public bool CallChains { get; init; }

    /// <summary>
    /// Receives the target's executable mappings, forks, execs, thread names and exits during event-based sampling, beginning with the
    /// existing mappings and names. It is called on the sample callback's thread, in time order with the samples.
    /// </summary>
    public Action<ProcessChange>? OnProcessChange { get; init; }

    /// <summary>
    /// The bytes of each ring buffer, of which there is one for each CPU, or one for a single thread. It is rounded up to a power of two
    /// pages, and halved while locked memory is short. The default is 512 KiB.
    /// </summary>
    public int BufferSize { get; init => field = InRange(value, 1, MaxBufferSize); } = 512 * 1024;

    /// <summary>The most rows that a stream or a collected list holds, besides the remainders at the stop. The default is 65,536.</summary>
    public int Capacity { get; init => field = InRange(value, 1, MaxCapacity); } = 65_536;

    /// <summary>Ends sampling after this many samples. No final row with the remaining counts follows.</summary>
    public long? MaxSamples { get; init => field = value is { } count ? InRange(count, 1, long.MaxValue) : null; }

    /// <summary>Stops sampling after this time, which for a command runs from its start.</summary>
    public TimeSpan? Duration { get; init => field = value is { } time ? InRange(time, ShortestTime, LongestTime) : null; }

    internal static SamplingOptions Default { get; } = new();

    /// <summary>Takes the records in place of the callback. It needs <see cref="OnProcessChange"/>.</summary>
    internal IRawRecords? Raw { get; init; }

    internal CountOptions Counting { get; init; } = CountOptions.Default;

    private static T InRange<T>(T value, T least, T most)
        where T : IComparable<T>
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(value, least);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(value, most);
        return value;
    }
}
