using System.Collections.Concurrent;
using PmcNet.Counting.Scopes;
using PmcNet.Interop;
using PmcNet.Modules;

namespace PmcNet.Counting;

/// <summary>A machine, its kernel, and what has been learnt about them.</summary>
internal sealed class CountingHost(Kernel kernel, Machine machine)
{
    private const int MaxPlans = 256;

    private readonly ConcurrentDictionary<PlanKey, CountPlan> _plans = new();
    private ModuleRegistry? _modules;

    public static CountingHost Real { get; } = new(Kernel.Real, Machine.Current) { Encoder = EventEncoder.Default };

    public Kernel Kernel => kernel;

    public Machine Machine => machine;

    public EventEncoder Encoder { get => field ??= new EventEncoder(machine); private init; }

    public PmuCheck PmuCheck { get; init; } = new();

    public Topology Topology => field ??= new Topology(machine);

    public ModuleRegistry Modules => _modules ?? CreateModules();

    /// <summary>Null until something needs a module.</summary>
    public ModuleRegistry? ExistingModules => _modules;

    public static CountPlan PlanFor(string events, CountOptions options)
    {
        ArgumentNullException.ThrowIfNull(events);
        CountingHost host = options.Host ?? Real;

        // A command runs once, and must not be kept alive.
        bool isKept = options.Target?.Launched is null;
        if (isKept && host._plans.TryGetValue(new PlanKey(events, options), out CountPlan? known))
            return known;

        var plan = new CountPlan(host, options.Select(EventRequest.Resolve(host, events, options)), options);
        if (!isKept)
            return plan;
        if (host._plans.Count >= MaxPlans)
            host._plans.Clear();
        return host._plans.GetOrAdd(new PlanKey(events, options), plan);
    }

    /// <summary>The names of virtual counters have changed.</summary>
    public void ForgetPlans() => _plans.Clear();

    private ModuleRegistry CreateModules()
    {
        IMonitoringModule[] builtIn =
            [new EnergyModule(this), new TemperatureModule(machine), new ResctrlModule(machine), new RuntimeModule(),
                new ThreadMetricsModule(this)];
        Interlocked.CompareExchange(ref _modules, new ModuleRegistry(this, builtIn), null);
        return _modules;
    }

    // A class, because the framework has precompiled dictionaries of those, and the JIT's time is most of a first use.
    private sealed record PlanKey(string Events, CountOptions Options);
}
