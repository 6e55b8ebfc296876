using System.Collections.Concurrent;
using PmcNet.Events;
using PmcNet.Metrics;

namespace PmcNet.Counting;

/// <summary>Turns what the user typed, and their options, into the events to count.</summary>
internal static class EventRequest
{
    private const int MaxEncoders = 8;

    // An encoder keeps the tables that it has read.
    private static readonly ConcurrentDictionary<(Machine Machine, string Directory), EventEncoder> Encoders = new();

    public static EventSet Resolve(CountingHost host, string text, CountOptions options)
    {
        EventEncoder encoder = EncoderFor(host, options.EventsDirectory);
        string? FindVirtual(string name) => host.Modules.FindCounter(name)?.Counter.Name;
        IEnumerable<string> VirtualNames()
        {
            foreach (string name in host.Modules.CounterNames)
                yield return name;
        }

        bool hasMetrics = !string.IsNullOrWhiteSpace(options.Metrics);
        EventSet typed = hasMetrics && string.IsNullOrWhiteSpace(text)
            ? new EventSet(text, [])
            : encoder.Resolve(text, FindVirtual, VirtualNames());
        if (options.Modes != CountModes.Default)
            typed = typed with { Events = new List<RequestedEvent>(typed.Events).ConvertAll(options.WithModes) };
        if (!hasMetrics)
            return typed;

        MetricSet metrics = MetricPlanner.Plan(encoder, typed.Events, options.Metrics!, new MetricOptions
        {
            Adjust = options.WithModes,
            GroupsEvents = options.GroupMetricEvents,
            CountsWholeCores = options.Target?.IsWholeSystem == true,
            FindVirtualCounter = FindVirtual,
            VirtualCounterNames = VirtualNames(),
        });
        return typed with { Events = metrics.RequestedEvents, Metrics = metrics };
    }

    private static EventEncoder EncoderFor(CountingHost host, string? directory)
    {
        if (directory is null)
            return host.Encoder;
        if (Encoders.Count > MaxEncoders)
            Encoders.Clear();
        return Encoders.GetOrAdd((host.Machine, directory), key => new EventEncoder(key.Machine, key.Directory));
    }
}
