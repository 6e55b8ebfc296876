using PmcNet.Counting;

namespace PmcNet;

/// <summary>What to count over, and by what means.</summary>
public sealed partial record CountOptions
{
    private static readonly string? BackendVariable = Environment.GetEnvironmentVariable("PMC_BACKEND")?.Trim();

    private readonly CountBackend? _backend;

    /// <summary>Whose work is counted. The default is the calling thread's.</summary>
    public CountScope Scope { get; init => field = Defined(value); }

    /// <summary>
    /// How instructions and branches are counted. The default is the environment variable <c>PMC_BACKEND</c>, read once,
    /// or else <see cref="CountBackend.Auto"/>.
    /// </summary>
    public CountBackend Backend { get => _backend ?? DefaultBackend(); init => _backend = Defined(value); }

    /// <summary>Throw <see cref="PmcException"/> at the start if an event cannot be counted, in place of going on without it.</summary>
    public bool ThrowIfUnavailable { get; init; }

    internal static CountOptions Default { get; } = new();

    /// <summary>The machine and kernel to count on, where they are not the real ones.</summary>
    internal CountingHost? Host { get; init; }

    /// <summary>Lets the two ways of reading a counter be compared.</summary>
    internal bool ForbidUserReads { get; init; }

    private static CountBackend DefaultBackend() => BackendVariable?.ToUpperInvariant() switch
    {
        null or "" or "AUTO" => CountBackend.Auto,
        "HARDWARE" => CountBackend.Hardware,
        "INSTRUMENTED" => CountBackend.Instrumented,
        _ => throw new PmcException($"PMC_BACKEND is '{BackendVariable}'. Set it to auto, hardware or instrumented."),
    };

    private static T Defined<T>(T value)
        where T : struct, Enum =>
        Enum.IsDefined(value) ? value : throw new ArgumentOutOfRangeException(nameof(value), value, $"Not a {typeof(T).Name}.");
}

/// <summary>Whose work is counted.</summary>
public enum CountScope
{
    /// <summary>The thread that starts the region.</summary>
    Thread,

    /// <summary>Every thread of this process: those that exist, those that are born during the region and those that end in it.</summary>
    Process,

    /// <summary>
    /// The code that starts the region and all that it awaits or starts, on whichever threads, and no other work on those threads.
    /// It follows the <see cref="ExecutionContext"/>. See <see cref="CounterReading.UnfinishedThreads"/>.
    /// </summary>
    AsyncFlow,
}

/// <summary>How instructions and branches are counted.</summary>
public enum CountBackend
{
    /// <summary>By the PMU where there is a trustworthy one, otherwise by instrumentation.</summary>
    Auto,

    /// <summary>By the PMU or not at all. The thread never runs instrumented.</summary>
    Hardware,

    /// <summary>By instrumentation even where there is a PMU, so that counts agree between machines.</summary>
    Instrumented,
}
