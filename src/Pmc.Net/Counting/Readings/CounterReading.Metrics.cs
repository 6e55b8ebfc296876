using PmcNet.Events;

namespace PmcNet;

public sealed partial class CounterReading
{
    /// <summary>The metrics that <see cref="CountOptions.Metrics"/> asked for, in that order.</summary>
    public IReadOnlyList<MetricValue> Metrics => Array.AsReadOnly(Plan.Metrics?.EvaluateByIndex(OperandAt) ?? []);

    /// <summary>The metric with this name, in any letter case.</summary>
    /// <exception cref="KeyNotFoundException">No such metric was asked for.</exception>
    public MetricValue Metric(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        IReadOnlyList<MetricValue> metrics = Metrics;
        string wanted = MetricCatalog.FindCommon(name)?.Name ?? name;
        return metrics.FirstOrDefault(metric => Spelling.Same(metric.Name, name) || metric.Name == wanted)
            ?? throw new KeyNotFoundException(
                $"'{name}' is not among the reading's metrics: {string.Join(", ", metrics.Select(m => m.Name).DefaultIfEmpty("none"))}.");
    }

    /// <summary>
    /// The built-in metric that the table shows beside the value at this position, such as instructions per cycle beside the instructions.
    /// Null if the reading lacks the events that it needs; they are never added automatically.
    /// </summary>
    public MetricValue? DerivedFigure(int index)
    {
        _ = this[index];
        return CompanionMetrics.Of(Plan.Set.Events, index, Plan.Host.Encoder.MetricCatalog.Companions, OperandAt, ElapsedNanoseconds);
    }

    /// <summary>Perturbed counts are left out: they describe the instrumented run, so a metric of them would mislead.</summary>
    private Operand OperandAt(int index) => this[index] switch
    {
        { Status: CounterStatus.Exact or CounterStatus.Scaled or CounterStatus.Estimated } value =>
            new Operand(value.Value, null, value.Status != CounterStatus.Exact),
        { Status: CounterStatus.Perturbed } => Operand.None($"'{Events[index].Name}' was perturbed, because the region ran instrumented."),
        { Status: CounterStatus.Partial } => Operand.None($"'{Events[index].Name}' is partial, because not all threads were followed."),
        var value => Operand.None($"'{Events[index].Name}' has no value. {value.Reason}"),
    };
}
