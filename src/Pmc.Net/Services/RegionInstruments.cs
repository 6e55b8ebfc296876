using System.Diagnostics.Metrics;

namespace PmcNet.Services;

/// <summary>Publishes named regions. The instruments are all observable, so a listener costs the measured threads nothing.</summary>
internal sealed class RegionInstruments : IDisposable
{
    private static readonly (string Tag, double Percent)[] Quantiles = [("0.5", 50), ("0.9", 90), ("0.99", 99)];

    private readonly Meter _meter;
    private readonly Func<IEnumerable<RegionTally>> _regions;

    public RegionInstruments(string meterName, IReadOnlyList<CounterInfo> events, Func<IEnumerable<RegionTally>> regions)
    {
        (_meter, _regions) = (new Meter(meterName), regions);
        _meter.CreateObservableCounter(
            "pmc.calls", () => regions().Select(region => new Measurement<long>(region.Calls, Tag(region))), "{call}",
            "Calls, measured or not");

        HashSet<string> taken = [];
        for (int i = 0; i < events.Count; i++)
        {
            string stem = "pmc." + new string(
                [.. events[i].Name.Take(200).Select(c => char.IsAsciiLetterOrDigit(c) ? char.ToLowerInvariant(c) : '_')]);
            Publish(taken.Add(stem) ? stem : FormattableString.Invariant($"{stem}.{i}"), events[i], i);
        }
    }

    public void Dispose() => _meter.Dispose();

    private static KeyValuePair<string, object?> Tag(RegionTally region) => new("region", region.Name);

    private static Measurement<long> Measured(long value, RegionTally region, EventSummary summary, string? quantile = null)
    {
        List<KeyValuePair<string, object?>> tags = [Tag(region)];
        if (quantile is not null)
            tags.Add(new("quantile", quantile));
        if (summary.IsEstimated)
            tags.Add(new("source", "simulated"));
        return new Measurement<long>(value, tags);
    }

    private void Publish(string stem, CounterInfo counter, int index)
    {
        string unit = counter.Unit switch { "" => "{event}", "bytes" => "By", var other => other };

        // An event with no value is left out, and never published as 0.
        IEnumerable<Measurement<long>> Each(Func<EventSummary, long?> figure) =>
            from region in _regions()
            let summary = region.Summarize(index)
            let value = figure(summary)
            where value is not null
            select Measured(value.Value, region, summary);

        IEnumerable<Measurement<long>> Percentiles() =>
            from region in _regions()
            let summary = region.Summarize(index)
            where summary.Count > 0
            from quantile in Quantiles
            select Measured(summary.Percentile(quantile.Percent)!.Value, region, summary, quantile.Tag);

        _meter.CreateObservableCounter(
            stem + ".sum", () => Each(e => e.Count > 0 ? e.Sum : null), unit, $"{counter.Name} over the measured calls");
        _meter.CreateObservableCounter(
            stem + ".measured", () => Each(e => e.Count), "{call}", $"Calls that gave a value of {counter.Name}");
        _meter.CreateObservableCounter(
            stem + ".missed", () => Each(e => e.Missed), "{call}", $"Measured calls that gave no value of {counter.Name}");
        _meter.CreateObservableGauge(stem + ".min", () => Each(e => e.Minimum), unit, $"The least {counter.Name} of a call");
        _meter.CreateObservableGauge(stem + ".max", () => Each(e => e.Maximum), unit, $"The greatest {counter.Name} of a call");
        _meter.CreateObservableGauge(stem + ".percentile", Percentiles, unit, $"Percentiles of a call's {counter.Name}");
    }
}
