namespace PmcNet;

public sealed partial record CountOptions
{
    /// <summary>
    /// Metrics, groups of metrics and formulas of your own: <c>ipc, TopdownL1, mine = page-faults / instructions</c>. The events that
    /// they need are counted after those typed, so the event string may be empty. See <see cref="CounterReading.Metrics"/>.
    /// </summary>
    public string? Metrics { get; init; }

    /// <summary>Count the events of each metric in one weak group, so that they cover the same time. The default is true.</summary>
    public bool GroupMetricEvents { get; init; } = true;

    /// <summary>
    /// Where vendors' events and metrics are: a copy of intel/perfmon or of Linux's <c>tools/perf/pmu-events</c>. The default is the
    /// environment variable <c>PMC_EVENTS_DIR</c>, read once.
    /// </summary>
    public string? EventsDirectory { get; init; }
}
