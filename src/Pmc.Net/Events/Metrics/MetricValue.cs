using System.Globalization;

namespace PmcNet;

/// <summary>The value of a metric, or the reason why it has none: an input is missing, or a divisor is 0.</summary>
public sealed class MetricValue
{
    private readonly double _value;

    internal MetricValue(string name, string unit, double value, bool isEstimate, string? reason) =>
        (Name, Unit, _value, IsEstimate, Reason) = (name, unit, value, isEstimate, reason);

    /// <summary>The metric's name, as in <see cref="MetricInfo.Name"/>.</summary>
    public string Name { get; }

    /// <summary>The unit of <see cref="Value"/>, or an empty string. Where it starts with <c>%</c>, the value is a percentage.</summary>
    public string Unit { get; }

    /// <summary>Whether <see cref="Value"/> can be read.</summary>
    public bool HasValue => Reason is null;

    /// <summary>The value, which is always finite.</summary>
    /// <exception cref="PmcException">The metric has no value. The message gives <see cref="Reason"/>.</exception>
    public double Value => HasValue ? _value : throw new PmcException($"The metric '{Name}' has no value: {Reason}");

    /// <summary>Whether an input was simulated, or was multiplexed and so extrapolated from part of the time.</summary>
    public bool IsEstimate { get; }

    /// <summary>
    /// Whether the value points to a bottleneck, by the threshold that its vendor gives. Null if the metric has none, or if that needs
    /// events that were not counted: see <see cref="CountOptions.CountThresholdEvents"/>.
    /// </summary>
    public bool? IsPastThreshold { get; internal set; }

    /// <summary>Why there is no value, or null.</summary>
    public string? Reason { get; }

    /// <summary>The name with the value and its unit, or with the reason.</summary>
    public override string ToString() =>
        HasValue
            ? string.Create(CultureInfo.InvariantCulture, $"{Name} = {(IsEstimate ? "~" : "")}{_value:G6} {Unit}").TrimEnd()
            : $"{Name}: {Reason}";
}
