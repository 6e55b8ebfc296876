using PmcNet.Events;

namespace PmcNet;

/// <summary>
/// Turns perf's and PMCTrack's event strings into <c>perf_event_attr</c> fields for one machine. It opens nothing. Thread-safe.
/// </summary>
/// <example><c>new EventEncoder(Machine.Current).Encode("cpu/event=0x3c/u,instr")</c></example>
public sealed class EventEncoder
{
    /// <summary>Creates an encoder that takes vendors' tables from the directory in <c>PMC_EVENTS_DIR</c>, if that is set.</summary>
    public EventEncoder(Machine machine)
        : this(machine, null)
    {
    }

    /// <summary>Creates an encoder that takes vendors' tables from a directory, which is first read when a name needs it.</summary>
    /// <param name="machine">The machine to encode for.</param>
    /// <param name="eventsDirectory">
    /// A copy of intel/perfmon or of Linux's <c>tools/perf/pmu-events</c>. Null means <c>PMC_EVENTS_DIR</c>, and empty means none.
    /// </param>
    public EventEncoder(Machine machine, string? eventsDirectory)
    {
        ArgumentNullException.ThrowIfNull(machine);
        eventsDirectory ??= Environment.GetEnvironmentVariable(VendorTables.DirectoryVariable);
        Lookup = new EventLookup(machine, new VendorTables(machine, eventsDirectory));
    }

    internal static EventEncoder Default { get; } = new(Machine.Current);

    internal EventLookup Lookup { get; }

    internal MetricCatalog MetricCatalog => field ??= new MetricCatalog(Lookup);

    /// <summary>Encodes an event string into kernel events, as perf does.</summary>
    /// <remarks>
    /// One name yields several events on a hybrid CPU and on uncore PMUs. Times that the library measures itself, such as
    /// <c>duration_time</c>, yield none.
    /// </remarks>
    /// <exception cref="EventSyntaxException">The string is malformed, or names an event that has no encoding on this machine.</exception>
    /// <exception cref="PmcException">A name needed the events directory, and that is missing or holds a damaged table.</exception>
    public IReadOnlyList<EncodedEvent> Encode(string events)
    {
        ArgumentNullException.ThrowIfNull(events);
        EventSet set = Lookup.ResolveAsTyped(events);
        return set.Events.FirstOrDefault(e => e.UnsupportedReason is not null) is { } unsupported
            ? throw new EventSyntaxException(unsupported.UnsupportedReason!, events, unsupported.Position)
            : KernelGroups.Number([.. set.Events.SelectMany(e => e.Parts)]);
    }

    /// <summary>Assigns events to counters as PMCTrack does. Use it to translate between PMCTrack's mnemonic and raw strings.</summary>
    /// <returns>One set, or more if the counters run out or the core types need different codes.</returns>
    /// <exception cref="EventSyntaxException">The string is malformed, or names an event that a raw string cannot express.</exception>
    /// <exception cref="PmcException">The CPU is not one of Intel's, AMD's or ARM's, or a table is damaged.</exception>
    public IReadOnlyList<CounterAssignment> AssignCounters(string events)
    {
        ArgumentNullException.ThrowIfNull(events);
        var resolver = new EventResolver(Lookup.Machine, Lookup.Tables, events) { AssumesPmu = true };
        return CounterAssigner.Assign(resolver.Resolve(), Lookup.Machine);
    }

    /// <summary>Lists the events that can be named on the machine.</summary>
    /// <param name="filter">A substring or glob to match against names, descriptions and PMU names. Null lists all.</param>
    /// <exception cref="PmcException">The events directory is missing or holds a damaged table.</exception>
    public IReadOnlyList<EventInfo> ListEvents(string? filter = null) =>
        [.. EventCatalog.All(Lookup.Machine, Lookup.Tables).Where(e => EventCatalog.Passes(filter, e.Name, e.Description, e.Pmu))];

    /// <summary>Lists the built-in metrics and the vendor's.</summary>
    /// <param name="filter">A substring or glob to match against names, descriptions and group names. Null lists all.</param>
    /// <exception cref="PmcException">The events directory is missing or holds a damaged table.</exception>
    public IReadOnlyList<MetricInfo> ListMetrics(string? filter = null)
    {
        var binder = new MetricBinder(MetricCatalog, "", [], MetricOptions.Default);
        return [.. from metric in MetricCatalog.All
                   where EventCatalog.Passes(filter, [metric.FullName, metric.Name, metric.Description, .. metric.Groups])
                   select new MetricInfo(metric, binder.Bind(metric).UnavailableReason)];
    }

    /// <summary>Finds the events that metrics need on the machine, and groups them.</summary>
    /// <param name="metrics">Metrics, groups and formulas of your own: <c>ipc, TopdownL1, mine = page-faults / instructions</c>.</param>
    /// <exception cref="EventSyntaxException">The list is malformed, or names something unknown.</exception>
    /// <exception cref="PmcException">A name needed the events directory, and that is missing or holds a damaged table.</exception>
    public MetricSet PlanMetrics(string metrics)
    {
        ArgumentNullException.ThrowIfNull(metrics);
        return MetricPlanner.Plan(MetricCatalog, [], metrics, MetricOptions.Default);
    }
}
