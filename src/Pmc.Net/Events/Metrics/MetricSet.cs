using PmcNet.Events;

namespace PmcNet;

/// <summary>
/// A list of metrics and the events that they need. It computes the metrics from counts that you supply: samples, sums or means.
/// See <see cref="EventEncoder.PlanMetrics(string)"/>. Thread-safe.
/// </summary>
public sealed class MetricSet
{
    private readonly PlacedMetric[] _metrics;

    internal MetricSet(IReadOnlyList<RequestedEvent> events, PlacedMetric[] metrics) => (RequestedEvents, _metrics) = (events, metrics);

    /// <summary>The event string to count, with its groups. It is empty if no metric reads an event that the machine has.</summary>
    public string Events =>
        field ??= string.Join(',', RequestedEvents.Select((e, i) => (e, Key: e.Group ?? ~i)).GroupBy(x => x.Key, x => x.e).Select(Spell));

    /// <summary>The events that were typed, then those that the metrics added.</summary>
    internal IReadOnlyList<RequestedEvent> RequestedEvents { get; }

    /// <summary>Computes every metric, in the order in which they were asked for.</summary>
    /// <param name="countOf">Gives an event's count by its name in a reading of <see cref="Events"/>, or null if there is none.</param>
    public IReadOnlyList<MetricValue> Evaluate(Func<string, double?> countOf)
    {
        ArgumentNullException.ThrowIfNull(countOf);
        return EvaluateByIndex(index => RequestedEvents[index].Name is var name && countOf(name) is { } count && double.IsFinite(count)
            ? new Operand(count)
            : Operand.None($"There is no count of '{name}'."));
    }

    /// <param name="countOf">Gives the count of an event, by its index in <see cref="RequestedEvents"/>.</param>
    internal MetricValue[] EvaluateByIndex(Func<int, Operand> countOf) => [.. _metrics.Select(metric => metric.Evaluate(countOf))];

    private static string Spell(IGrouping<int, RequestedEvent> group) => group.Key < 0
        ? group.First().Text
        : $"{{{string.Join(',', group.OrderBy(e => !e.MustLeadGroup).Select(e => e.Text))}}}{(group.First().IsWeakGroup ? ":W" : "")}";
}
