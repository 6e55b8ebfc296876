namespace PmcNet.Events;

/// <summary>A metric whose inputs have their places in a list of events.</summary>
/// <param name="Metric">The metric.</param>
/// <param name="Places">The index in that list of each of its inputs.</param>
/// <param name="Threshold">Null if it has none, or if the list lacks some of its events.</param>
internal sealed record PlacedMetric(BoundMetric Metric, int[] Places, PlacedMetric? Threshold = null)
{
    public MetricValue Evaluate(Func<int, Operand> countOf)
    {
        MetricValue value = Metric.Evaluate(input => countOf(Places[input]));
        if (value.HasValue && Threshold?.Evaluate(countOf) is { HasValue: true } verdict)
            value.IsPastThreshold = verdict.Value != 0;
        return value;
    }
}
