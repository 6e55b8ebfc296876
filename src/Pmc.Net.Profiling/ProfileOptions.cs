using PmcNet.Interop;

namespace PmcNet.Profiling;

/// <summary>What a profile covers, and how it is taken.</summary>
public sealed record ProfileOptions
{
    private const int UsualFrequency = 4000;

    private readonly CountBackend? _backend;

    /// <summary>Whose work is profiled: the calling thread's, which is the default, this process's, or, exactly, an async flow's.</summary>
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

    /// <summary>
    /// How a profile of instructions is taken: <see cref="CountBackend.Instrumented"/> makes it exact, in any <see cref="Scope"/>.
    /// <see cref="CountBackend.Simulated"/> does that for the model's events too, and makes <c>cycles</c> the default event.
    /// The default is that of <see cref="CountOptions.Backend"/>.
    /// </summary>
    public CountBackend Backend
    {
        get => _backend ?? CountOptions.Default.Backend;
        init => _backend = new CountOptions { Backend = value }.Backend;
    }

    /// <inheritdoc cref="CountOptions.Simulation"/>
    public SimulationOptions? Simulation { get; init; }

    /// <summary>Whether to record call stacks. Samples find them by frame pointers. The default is true.</summary>
    public bool CallStacks { get; init; } = true;

    internal static ProfileOptions Default { get; } = new();

    /// <summary>Unlike the environment variable, the property chooses the default event.</summary>
    internal string? DefaultEvent => Target is not null ? null
        : _backend switch { CountBackend.Instrumented => "instructions", CountBackend.Simulated => "cycles", _ => null };
}
