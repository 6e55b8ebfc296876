using PmcNet.Interop;

namespace PmcNet.Profiling;

/// <summary>The target and the sampling rate of a sampled profile.</summary>
public sealed record ProfileOptions
{
    private const int UsualFrequency = 4000;

    /// <summary>Whose work is profiled: the calling thread's, which is the default, or this process's.</summary>
    public CountScope Scope { get; init; }

    /// <summary>
    /// Other processes or threads, CPUs or a command, in place of a <see cref="Scope"/>. Start a command after the profile.
    /// </summary>
    public CountTarget? Target { get; init; }

    /// <summary>
    /// Samples a second, unless the event has a threshold of its own (<c>:ebs=</c>). The default is 4,000, or
    /// <c>kernel.perf_event_max_sample_rate</c> if that is less: the kernel lowers it by itself where interrupts are slow.
    /// </summary>
    public int Frequency
    {
        get => field > 0 ? field : Math.Min(UsualFrequency, Kernel.Real.ReadSetting("perf_event_max_sample_rate") ?? UsualFrequency);
        init => field = value > 0
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Frequency), value, "The frequency must be positive.");
    }

    /// <summary>Whether to record call stacks, which are found by frame pointers. The default is true.</summary>
    public bool CallStacks { get; init; } = true;
}
