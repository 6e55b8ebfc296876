using System.Globalization;

namespace PmcNet.Counting;

/// <summary>Writes metrics in a reading's table: beside a value, such as its instructions per cycle, and in rows of their own.</summary>
internal static class DerivedFigures
{
    public static string? Of(CounterReading reading, int index) => reading.DerivedFigure(index) is { } figure
        ? figure.Value.ToString(figure.Unit is "GHz" or "CPUs utilized" ? "F3" : "F2", CultureInfo.InvariantCulture)
            + (figure.Unit.StartsWith('%') ? "" : " ") + figure.Unit
        : null;

    /// <summary>The rows of the metrics that were asked for. The reasons for those without a value are added to the notes.</summary>
    public static List<string> Rows(CounterReading reading, List<string> notes)
    {
        IReadOnlyList<MetricValue> metrics = reading.Metrics;
        int nameWidth = metrics.Select(metric => metric.Name.Length).Append(0).Max();
        string basis = reading.Plan.Machine is null ? "scaled counts" : "estimates";
        return
            [.. metrics.Select(metric =>
                $"{Amount(metric),16} {metric.Name.PadRight(nameWidth)}  {Remark(metric, basis, notes)}".TrimEnd())];
    }

    /// <summary>Small values keep four significant digits, so that a ratio such as misses per instruction is not 0.000.</summary>
    private static string Amount(MetricValue metric) =>
        !metric.HasValue
            ? "<no value>"
            : metric.Value.ToString(Math.Abs(metric.Value) is 0 or >= 0.1 and < 1e9 ? "N3" : "G4", CultureInfo.InvariantCulture);

    private static string Remark(MetricValue metric, string basis, List<string> notes)
    {
        if (metric.Reason is not { } reason)
            return metric.IsEstimate ? $"{metric.Unit}  (from {basis})".TrimStart() : metric.Unit;

        // If the metric failed because an event did, reuse that event's footnote.
        int note = notes.FindIndex(known => reason.EndsWith(known, StringComparison.Ordinal));
        if (note < 0)
            notes.Add(reason);
        return string.Create(CultureInfo.InvariantCulture, $"[{(note < 0 ? notes.Count : note + 1)}]");
    }
}
