using System.Collections.Concurrent;
using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>A machine and its kernel, with their modules and the plans that have been made for them. Thread-safe.</summary>
internal sealed class CountingHost(Kernel kernel, Machine machine) : PerfHost(kernel, machine)
{
    private const int MaxPlans = 256, MaxEncoders = 8;

    private readonly ConcurrentDictionary<PlanKey, CountPlan> _plans = new();
    private ModuleRegistry? _modules;

    // ConcurrentDictionary.Count takes all locks and starts the framework's event source, which would slow the first region.
    private int _planCount;

    public static CountingHost Real { get; } = new(Kernel.Real, Machine.Current) { Encoder = EventEncoder.Default };

    public Topology Topology => field ??= new Topology(Machine);

    public ModuleRegistry Modules => _modules ?? Interlocked.CompareExchange(ref _modules, ModuleFactory.Create!(this), null) ?? _modules;

    /// <summary>Null until something needs a module.</summary>
    public ModuleRegistry? ExistingModules => _modules;

    // Cached because each encoder keeps the vendor tables that it has parsed.
    private ConcurrentDictionary<string, EventEncoder> EncodersByDirectory => field ??= new();

    /// <summary>The plan for these events and options, from the cache if it is there.</summary>
    public static CountPlan PlanFor(string events, CountOptions options)
    {
        ArgumentNullException.ThrowIfNull(events);
        CountingHost host = options.Host ?? Real;

        // A command runs once, and a cached plan would keep it alive. A list of filters may change.
        bool isKept = options.Target?.Launched is null && options.Filters is null;
        if (isKept && host._plans.TryGetValue(new PlanKey(events, options), out CountPlan? known))
            return known;

        if (options.Backend is CountBackend.Instrumented or CountBackend.Simulated && Platform.IsSupported && Platform.IsX64)
            Precompiler.StartOnAnotherCore();
        CountPlan plan = host.Resolve(events, options);
        if (!isKept || plan.Set.Events.Any(e => e.Shortage is not null))
            return plan;
        if (Interlocked.Increment(ref host._planCount) > MaxPlans)
            host.ForgetPlans();
        return host._plans.GetOrAdd(new PlanKey(events, options), plan);
    }

    /// <summary>Empties the plan cache. Call it when the names of virtual counters change.</summary>
    public void ForgetPlans()
    {
        _planCount = 0;
        _plans.Clear();
    }

    private CountPlan Resolve(string text, CountOptions options)
    {
        EventEncoder encoder = options.EventsDirectory is { } directory ? EncoderFor(directory) : Encoder;
        string? FindVirtual(string name) => Modules.FindCounter(name)?.Counter.Name;
        IEnumerable<string> VirtualNames()
        {
            foreach (string name in Modules.CounterNames)
                yield return name;
        }

        bool hasMetrics = !string.IsNullOrWhiteSpace(options.Metrics);
        IReadOnlyList<RequestedEvent> events =
            hasMetrics && string.IsNullOrWhiteSpace(text) ? [] : encoder.Lookup.Resolve(text, FindVirtual, VirtualNames()).Events;
        if (options.Filters is { } filters)
            events = EventFilters.Apply(text, events, filters);
        if (options.Modes != CountModes.Default)
            events = new List<RequestedEvent>(events).ConvertAll(options.WithModes);

        MetricSet? metrics = !hasMetrics ? null : MetricPlanner.Plan(encoder.MetricCatalog, events, options.Metrics!, new MetricOptions
        {
            Adjust = options.WithModes,
            GroupsEvents = options.GroupMetricEvents,
            SharesEvents = options.ShareMetricEvents,
            CountsThresholdEvents = options.CountThresholdEvents,
            CountsWholeCores = options.Target?.IsWholeSystem == true,
            FindVirtualCounter = FindVirtual,
            VirtualCounterNames = VirtualNames(),
        });
        events = metrics?.RequestedEvents ?? events;
        return options.OnlyEvents is { } only
            ? new CountPlan(this, new EventSet(text, Pick(events, only)), options)
            : new CountPlan(this, new EventSet(text, events), options) { Metrics = metrics };

        static RequestedEvent[] Pick(IReadOnlyList<RequestedEvent> all, IReadOnlyList<int> positions) => [.. positions.Select(i => all[i])];
    }

    private EventEncoder EncoderFor(string directory)
    {
        if (EncodersByDirectory.Count > MaxEncoders)
            EncodersByDirectory.Clear();
        return EncodersByDirectory.GetOrAdd(directory, _ => new EventEncoder(Machine, directory));
    }

    // A class and not a tuple, because the framework's dictionaries are precompiled for classes, which saves JIT time at first use.
    private sealed record PlanKey(string Events, CountOptions Options);
}

/// <summary>Creates a host's module registry. Wiring sets it at load, because the built-in modules are in a higher layer.</summary>
internal static class ModuleFactory
{
    public static Func<CountingHost, ModuleRegistry>? Create { get; set; }
}
