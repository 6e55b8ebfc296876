namespace PmcNet.Profiling;

/// <summary>What to profile by sampling, and how closely.</summary>
public sealed record ProfileOptions
{
    /// <summary>The calling thread, which is the default, or this process.</summary>
    public CountScope Scope { get; init; }

    /// <summary>
    /// Other processes or threads, CPUs or a command, in place of a <see cref="Scope"/>. Start a command after the profile.
    /// </summary>
    public CountTarget? Target { get; init; }

    /// <summary>Samples a second, unless the event has a threshold of its own (<c>:ebs=</c>). The default is 4,000.</summary>
    public int Frequency
    {
        get;
        init => field = value > 0
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Frequency), value, "The frequency must be positive.");
    } = 4000;

    /// <summary>Record call stacks, by frame pointers. The default is true.</summary>
    public bool CallStacks { get; init; } = true;
}
