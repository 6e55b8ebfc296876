using PmcNet.Counting;
using PmcNet.Events;

namespace PmcNet;

/// <summary>Options for counting: the scope or target, the backend, the privilege levels and the metrics.</summary>
public sealed record CountOptions
{
    private static readonly string? BackendVariable = Environment.GetEnvironmentVariable("PMC_BACKEND")?.Trim();

    private readonly CountBackend? _backend;

    /// <summary>Whose work is counted. The default is the calling thread's.</summary>
    public CountScope Scope { get; init => field = Defined(value); }

    /// <summary>Other processes or threads, CPUs, cgroups or a command, to count in place of a <see cref="Scope"/>.</summary>
    public CountTarget? Target { get; init; }

    /// <summary>
    /// How instructions and branches are counted. The default is the environment variable <c>PMC_BACKEND</c>, read once,
    /// or else <see cref="CountBackend.Auto"/>.
    /// </summary>
    public CountBackend Backend { get => _backend ?? DefaultBackend(); init => _backend = Defined(value); }

    /// <summary>
    /// The machine that <see cref="CountBackend.Simulated"/> models. If it is null, the environment variable <c>PMC_SIMULATION</c> is
    /// read once, with <see cref="SimulationOptions.Parse"/>.
    /// </summary>
    public SimulationOptions? Simulation { get; init; }

    /// <summary>The privilege levels for events that have no modifier such as <c>:u</c>, including the events of metrics.</summary>
    public CountModes Modes { get; init => field = value is >= CountModes.Default and <= CountModes.Kernel ? value : Defined(value); }

    /// <summary>
    /// Metrics, groups of metrics and formulas of your own: <c>ipc, TopdownL1, mine = page-faults / instructions</c>. The events that
    /// they need are counted after those typed, so the event string may be empty. See <see cref="CounterReading.Metrics"/>.
    /// </summary>
    public string? Metrics { get; init; }

    /// <summary>Count the events of each metric in one weak group, so that they cover the same time. The default is true.</summary>
    public bool GroupMetricEvents { get; init; } = true;

    /// <summary>Let metrics share the events that they have in common, which leaves fewer to multiplex. The default is true.</summary>
    public bool ShareMetricEvents { get; init; } = true;

    /// <summary>Also count the events that only the metrics' thresholds need. See <see cref="MetricValue.IsPastThreshold"/>.</summary>
    public bool CountThresholdEvents { get; init; }

    /// <summary>
    /// Conditions under which tracepoints count, in the kernel's notation: <c>count &gt; 100 &amp;&amp; fd == 1</c>. The first is for the
    /// first event that is typed, and so on. Null leaves an event unfiltered, and a pattern's filter is for all that it matches.
    /// </summary>
    public IReadOnlyList<string?>? Filters { get; init; }

    /// <summary>
    /// The folder of vendors' event tables: a copy of intel/perfmon or of Linux's <c>tools/perf/pmu-events</c>. The default is the
    /// environment variable <c>PMC_EVENTS_DIR</c>, read once.
    /// </summary>
    public string? EventsDirectory { get; init; }

    /// <summary>Throw <see cref="PmcException"/> at the start if an event cannot be counted, instead of skipping the event.</summary>
    public bool ThrowIfUnavailable { get; init; }

    internal static CountOptions Default { get; } = new();

    /// <summary>The machine and kernel that a test substitutes, or null for the real ones.</summary>
    internal CountingHost? Host { get; init; }

    /// <summary>Forces read() instead of user-space reads, so that the two can be compared.</summary>
    internal bool ForbidUserReads { get; init; }

    /// <summary>The positions of the only events to count, for a caller that counts a string in several passes. Null for all.</summary>
    internal IReadOnlyList<int>? OnlyEvents { get; init; }

    /// <summary>The target, including the one that <see cref="CountScope.Process"/> implies. Null for a thread or a flow.</summary>
    internal CountTarget? EffectiveTarget => (Scope, Target) switch
    {
        (CountScope.Thread, _) => Target,
        (_, not null) => throw new ArgumentException($"The options name both the scope {Scope} and the target {Target}. Set only one."),
        _ => Scope == CountScope.Process ? CountTarget.OwnProcess : null,
    };

    internal bool IsCallingThread => Scope == CountScope.Thread && Target is null;

    /// <summary>The thread is counted for an async flow, so it skips what the flow reads itself, such as the wall clock.</summary>
    internal bool IsVisit { get; init; }

    internal RequestedEvent WithModes(RequestedEvent e)
    {
        if (Modes == CountModes.Default || e.HasPrivilegeModifier || e.Kind != RequestedEventKind.Perf)
            return e;
        if (Modes == CountModes.All)
            return e with { PrefersAllModes = true };

        bool user = Modes == CountModes.User;
        e = e with { HasPrivilegeModifier = true };
        return e.WithParts(part => part with { ExcludeUser = !user, ExcludeKernel = user, ExcludeHypervisor = true });
    }

    private static CountBackend DefaultBackend() => BackendVariable?.ToUpperInvariant() switch
    {
        null or "" or "AUTO" => CountBackend.Auto,
        "HARDWARE" => CountBackend.Hardware,
        "INSTRUMENTED" => CountBackend.Instrumented,
        "SIMULATED" => CountBackend.Simulated,
        _ => throw new PmcException($"PMC_BACKEND is '{BackendVariable}'. Set it to auto, hardware, instrumented or simulated."),
    };

    private static T Defined<T>(T value)
        where T : struct, Enum =>
        Enum.IsDefined(value) ? value : throw new ArgumentOutOfRangeException(nameof(value), value, $"Not a {typeof(T).Name}.");
}
