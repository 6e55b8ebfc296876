using PmcNet.Events;

namespace PmcNet;

/// <summary>
/// Turns perf's and PMCTrack's event strings into <c>perf_event_attr</c> fields for one machine. It opens nothing. Thread-safe.
/// </summary>
/// <example><c>new EventEncoder(Machine.Current).Encode("cpu/event=0x3c/u,instr")</c></example>
public sealed partial class EventEncoder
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
        Machine = machine;
        Tables = new VendorTables(machine, eventsDirectory ?? Environment.GetEnvironmentVariable(VendorTables.DirectoryVariable));
    }

    internal static EventEncoder Default { get; } = new(Machine.Current);

    internal Machine Machine { get; }

    internal VendorTables Tables { get; }

    /// <summary>Encodes an event string into kernel events, as perf does.</summary>
    /// <remarks>
    /// One name yields several events on a hybrid CPU and on uncore PMUs. Times that the library measures itself, such as
    /// <c>duration_time</c>, yield none.
    /// </remarks>
    /// <exception cref="EventSyntaxException">The string is malformed, or names an event that has no encoding on this machine.</exception>
    /// <exception cref="PmcException">A name needed the events directory, and that is missing or holds a damaged table.</exception>
    public IReadOnlyList<EncodedEvent> Encode(string events)
    {
        EventSet set = ResolveAsTyped(events);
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
        return CounterAssigner.Assign(new EventResolver(Machine, Tables, events) { AssumesPmu = true }.Resolve(), Machine);
    }

    /// <summary>Lists the events that can be named on the machine.</summary>
    /// <param name="filter">A substring or glob to match against names, descriptions and PMU names. Null lists all.</param>
    /// <exception cref="PmcException">The events directory is missing or holds a damaged table.</exception>
    public IReadOnlyList<EventInfo> ListEvents(string? filter = null) =>
        [.. EventCatalog.All(Machine, Tables).Where(e => EventCatalog.Passes(filter, e.Name, e.Description, e.Pmu))];

    /// <summary>
    /// Resolves a string for counting or sampling, and adds any group leader that the kernel demands. An event that the machine lacks,
    /// or that cannot be looked up for now, gets a reason and no parts.
    /// </summary>
    /// <param name="text">The event string.</param>
    /// <param name="findVirtualCounter">Gives the canonical name of a module's counter. It is asked before sysfs and the tables.</param>
    /// <param name="virtualCounterNames">Enumerated only to suggest names after an error.</param>
    internal EventSet Resolve(
        string text, Func<string, string?>? findVirtualCounter = null, IEnumerable<string>? virtualCounterNames = null)
    {
        ArgumentNullException.ThrowIfNull(text);
        var resolver = new EventResolver(Machine, Tables, text)
        {
            FindVirtualCounter = findVirtualCounter,
            VirtualCounterNames = virtualCounterNames,
            ToleratesShortage = true,
        };
        return new EventSet(text, SlotsGroups.Arrange(this, resolver.Resolve().Events));
    }

    /// <summary>Like <see cref="Resolve"/>, but it adds no event, and throws if file descriptors have run out.</summary>
    internal EventSet ResolveAsTyped(
        string text, Func<string, string?>? findVirtualCounter = null, IEnumerable<string>? virtualCounterNames = null)
    {
        ArgumentNullException.ThrowIfNull(text);
        var resolver = new EventResolver(Machine, Tables, text)
        {
            FindVirtualCounter = findVirtualCounter,
            VirtualCounterNames = virtualCounterNames,
        };
        return resolver.Resolve();
    }
}
