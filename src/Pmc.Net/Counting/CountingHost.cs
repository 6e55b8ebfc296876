using System.Collections.Concurrent;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>A machine, its kernel, and what has been learnt about them.</summary>
internal sealed class CountingHost(Kernel kernel, Machine machine)
{
    private const int MaxPlans = 256;

    private readonly ConcurrentDictionary<(string, CountOptions), CountPlan> _plans = new();

    public static CountingHost Real { get; } = new(Kernel.Real, Machine.Current) { Encoder = EventEncoder.Default };

    public Kernel Kernel => kernel;

    public Machine Machine => machine;

    public EventEncoder Encoder { get => field ??= new EventEncoder(machine); private init; }

    public PmuCheck PmuCheck { get; init; } = new();

    public static CountPlan PlanFor(string events, CountOptions options)
    {
        ArgumentNullException.ThrowIfNull(events);
        CountingHost host = options.Host ?? Real;
        if (host._plans.TryGetValue((events, options), out CountPlan? plan))
            return plan;

        plan = new CountPlan(host, EventRequest.Resolve(host, events, options), options);
        if (host._plans.Count >= MaxPlans)
            host._plans.Clear();
        return host._plans.GetOrAdd((events, options), plan);
    }
}
