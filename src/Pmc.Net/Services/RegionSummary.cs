using PmcNet.Services;

namespace PmcNet;

/// <summary>What one named region has accumulated since its first call.</summary>
public sealed class RegionSummary
{
    private readonly Func<string, int> _indexOf;

    internal RegionSummary(string name, long calls, EventSummary[] events, Func<string, int> indexOf) =>
        (Name, Calls, Events, _indexOf) = (name, calls, Array.AsReadOnly(events), indexOf);

    /// <summary>The region's name.</summary>
    public string Name { get; }

    /// <summary>The calls that have begun, measured or not.</summary>
    public long Calls { get; }

    /// <summary>The figures of each event, in the order in which the events were typed.</summary>
    public IReadOnlyList<EventSummary> Events { get; }

    /// <summary>The figures of the event with this name, as it was typed.</summary>
    /// <exception cref="KeyNotFoundException">No such event is counted.</exception>
    public EventSummary this[string name] => Events[_indexOf(name)];

    /// <summary>The name and the calls, and a line for each event.</summary>
    public override string ToString() => FormattableString.Invariant($"{Name}: {Calls:N0} calls\n  {string.Join("\n  ", Events)}");
}

/// <summary>One event's values over the measured calls of a region.</summary>
public sealed class EventSummary
{
    private readonly long[] _buckets;
    private readonly long _minimum, _maximum;

    internal EventSummary(CounterInfo counter, long[] buckets, long minimum, long maximum) =>
        (Event, _buckets, Count, _minimum, _maximum) = (counter, buckets, buckets.Sum(), minimum, maximum);

    /// <summary>The event's name and unit.</summary>
    public CounterInfo Event { get; }

    /// <summary>The measured calls that gave a value. All the other figures describe these alone.</summary>
    public long Count { get; }

    /// <summary>How many of those values were scaled estimates.</summary>
    public long Scaled { get; internal init; }

    /// <summary>Whether all the values come from the model of <see cref="CountBackend.Simulated"/>.</summary>
    public bool IsEstimated { get; internal init; }

    /// <summary>The measured calls that gave no value, or a perturbed or incomplete one.</summary>
    public long Missed { get; internal init; }

    /// <summary>Why the latest of the <see cref="Missed"/> calls was left out. Null if there is none.</summary>
    public string? Reason { get; internal init; }

    /// <summary>The sum of the values. It is not scaled up to the calls that were not measured.</summary>
    public long Sum { get; internal init; }

    /// <summary>The least value, or null if there is none.</summary>
    public long? Minimum => Count > 0 ? _minimum : null;

    /// <summary>The greatest value, or null if there is none.</summary>
    public long? Maximum => Count > 0 ? _maximum : null;

    /// <summary>The mean of the values, or null if there is none.</summary>
    public double? Mean => Count > 0 ? (double)Sum / Count : null;

    /// <summary>The value at a percentile: exact for values below 32, and otherwise within 3.2%. Null if there are no values.</summary>
    /// <param name="percent">From 0 to 100.</param>
    public long? Percentile(double percent)
    {
        if (percent is not (>= 0 and <= 100))
            throw new ArgumentOutOfRangeException(nameof(percent), percent, "A percentile is from 0 to 100.");

        long rank = (long)Math.Ceiling(percent * Count / 100);
        return Count == 0 ? null
            : rank <= 1 ? _minimum
            : rank >= Count ? _maximum
            : Math.Max(_minimum, Math.Min(_maximum, Buckets.ValueAtRank(_buckets, rank)));
    }

    /// <summary>The figures in a line, or why there are none.</summary>
    public override string ToString() => FormattableString.Invariant($"{Event.Name}: ")
        + (Count == 0 ? "no value" : $"{Figures} {Event.Unit}".TrimEnd() + (IsEstimated ? " (estimated, simulated)" : ""))
        + (Missed == 0 ? "" : FormattableString.Invariant($" ({Missed:N0} missed: {Reason})"));

    private string Figures => FormattableString.Invariant(
        $"mean {Mean:N1}, min {Minimum:N0}, median {Percentile(50):N0}, p99 {Percentile(99):N0}, max {Maximum:N0}");
}
