using System.Collections.Concurrent;
using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>An event string and its options, resolved once and shared by all threads.</summary>
internal sealed class CountPlan
{
    public CountPlan(CountingHost host, EventSet set, CountOptions options)
    {
        (Host, Set, Options, Backend) = (host, set, options, options.Backend);
        VirtualCounter? VirtualOf(RequestedEvent e) =>
            e.Kind == RequestedEventKind.Virtual ? host.Modules.FindCounter(e.CanonicalName!)?.Counter : null;
        Counters = Array.AsReadOnly(set.Events.Select(e => new CounterInfo(e, VirtualOf(e))).ToArray());
        Count = Counters.Count;

        // The thread will run instrumented anyway, and a PMU would then count the translated code.
        bool needsInstrumentation = set.Events.Any(e => e.Kind == RequestedEventKind.Instrumented);
        if (needsInstrumentation && Backend == CountBackend.Auto && options.EffectiveTarget is null)
            Backend = CountBackend.Instrumented;
        if (Backend == CountBackend.Simulated && set.Events.Any(IsSimulated))
            Machine = options.Simulation ?? SimulationOptions.Default;
    }

    public CountingHost Host { get; }

    public EventSet Set { get; }

    /// <summary>The metrics that were asked for, which refer to the events by position.</summary>
    public MetricSet? Metrics { get; init; }

    public CountOptions Options { get; }

    public CountBackend Backend { get; }

    /// <summary>Whether translated code counts all that it can, even where a PMU could.</summary>
    public bool AlwaysTranslates => Backend is CountBackend.Instrumented or CountBackend.Simulated;

    /// <summary>What is simulated, or null if no event needs that.</summary>
    public SimulationOptions? Machine { get; }

    public IReadOnlyList<CounterInfo> Counters { get; }

    public int Count { get; }

    /// <summary>The group layout that the kernel last accepted for a thread. Other threads try it before planning.</summary>
    public GroupLayout? ThreadLayout { get; set; }

    /// <summary>For an async flow, the plan that each of its threads counts.</summary>
    public CountPlan? VisitPlan { get; set; }

    public ConcurrentDictionary<CalibrationKey, long[][]> Calibrations { get; } = new();

    /// <summary>Finds an event as typed, or else in any letter case, or else by perf's generic name.</summary>
    public int IndexOf(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        for (int pass = 0; pass < 3; pass++)
        {
            for (int i = 0; i < Count; i++)
            {
                RequestedEvent candidate = Counters[i].Requested;
                if (name.Equals(
                    pass < 2 ? candidate.Name : candidate.CanonicalName,
                    pass == 0 ? StringComparison.Ordinal : StringComparison.OrdinalIgnoreCase))
                {
                    return i;
                }
            }
        }

        throw new KeyNotFoundException($"'{name}' was not counted. The events are: {string.Join(", ", Counters)}.");
    }

    /// <summary>The counter of translated code that this plan could use for an event, or null.</summary>
    public Counter? CounterOf(RequestedEvent e) => TranslatedEvents.CounterOf(e, Backend == CountBackend.Simulated);

    public bool IsSimulated(RequestedEvent e) => Backend == CountBackend.Simulated && CounterOf(e) >= Counter.Cycles;

    public bool IsForcedToInstrument(RequestedEvent e) => AlwaysTranslates && (CanInstrument(e) || IsSimulated(e));

    public bool NeedsPerfEvent(RequestedEvent e) => e.Kind == RequestedEventKind.Perf && !IsForcedToInstrument(e);

    /// <summary>Whether translated code counts the same as a PMU does for this event.</summary>
    public static bool CanInstrument(RequestedEvent e) => e.RepeatsExactly && TranslatedEvents.CounterOf(e, simulates: false) is not null;

    public CounterValue Unavailable(int index, Reason reason) => CounterValue.Unavailable(UsualSource(index), reason);

    public PmcException CannotCount(int index, Reason reason) => reason.ToException($"'{Counters[index].Name}' cannot be counted");

    public CounterSource UsualSource(int index) => Set.Events[index].Kind switch
    {
        RequestedEventKind.Virtual => CounterSource.Module,
        RequestedEventKind.Instrumented => CounterSource.Instrumented,
        RequestedEventKind.Perf when IsSimulated(Set.Events[index]) => CounterSource.Simulated,
        RequestedEventKind.Perf when IsForcedToInstrument(Set.Events[index]) => CounterSource.Instrumented,
        RequestedEventKind.Tool => CounterSource.Kernel,
        _ => Set.Events[index].Parts is [{ Type: PerfType.Software or PerfType.Tracepoint }, ..]
            ? CounterSource.Kernel
            : CounterSource.Hardware,
    };
}

/// <summary>Identifies a calibration. The overhead depends on how the counters are read, so threads can share it.</summary>
internal sealed record CalibrationKey(GroupLayout Layout, bool ReadsInUserSpace, bool IsInstrumented, Type Api);
