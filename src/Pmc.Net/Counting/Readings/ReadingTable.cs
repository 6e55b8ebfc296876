using System.Globalization;
using System.Text;

namespace PmcNet.Counting;

internal static class ReadingTable
{
    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

    public static string Format(CounterReading reading)
    {
        List<string> notes = [];
        var rows = Enumerable.Range(0, reading.Count).Select(i => (
            Amount: Amount(reading[i], reading.Events[i]),
            Unit: !reading[i].HasValue ? "" : reading.Events[i].Unit == "ns" ? "msec" : reading.Events[i].Unit,
            reading.Events[i].Name,
            Derived: DerivedFigures.Of(reading, i) is { } figure ? "# " + figure : "",
            How: How(reading[i], notes))).ToList();

        int unitWidth = rows.Select(row => row.Unit.Length).Append(4).Max();
        int nameWidth = rows.Select(row => row.Name.Length).Append(0).Max();
        int derivedWidth = rows.Select(row => row.Derived.Length).Append(0).Max();
        var text = new StringBuilder();
        foreach (var row in rows)
        {
            string line =
                $"{row.Amount,16} {row.Unit.PadRight(unitWidth)} {row.Name.PadRight(nameWidth)}  {row.Derived.PadRight(derivedWidth)}  "
                + $"{row.How}";
            text.Append(line.TrimEnd()).Append('\n');
        }

        if (DerivedFigures.Rows(reading, notes) is [_, ..] metrics)
            text.Append('\n').AppendJoin('\n', metrics).Append('\n');

        text.Append(Invariant, $"\n{reading.ElapsedNanoseconds / 1e9,16:F9} seconds elapsed");
        bool instrumented = reading.Any(value =>
            value.Status == CounterStatus.Perturbed
                || value is { HasValue: true, Source: CounterSource.Instrumented or CounterSource.Simulated });
        if (instrumented || notes.Count > 0)
            text.Append('\n');
        if (instrumented)
            text.Append("\nThe region ran instrumented, and so more slowly than it otherwise would.");
        for (int i = 0; i < notes.Count; i++)
            text.Append(Invariant, $"\n[{i + 1}] ").Append(new StringBuilder().AppendWrapped(notes[i], "    ").ToString().TrimStart());
        return text.ToString();
    }

    private static string Amount(CounterValue value, CounterInfo counter) => value.Status switch
    {
        CounterStatus.NotCounted => "<not counted>",
        CounterStatus.Unavailable => "<unavailable>",
        _ when counter.Unit == "ns" => (value.Value / 1e6).ToString("N3", Invariant),
        _ when counter.Scale != 1 => (value.Value * counter.Scale).ToString("N2", Invariant),
        _ => value.Value.ToString("N0", Invariant),
    };

    private static string How(CounterValue value, List<string> notes)
    {
        string status = value switch
        {
            { Status: CounterStatus.Scaled } => string.Create(Invariant, $"(scaled from {Math.Min(value.Coverage * 100, 99.99):F2}%)"),
            { Status: CounterStatus.Perturbed } => "(perturbed)",
            { Status: CounterStatus.Estimated } => "(estimated, simulated)",
            { Status: CounterStatus.Partial, Source: CounterSource.Simulated } => "(partial, simulated)",
            { Status: CounterStatus.Partial } => "(partial)",
            { HasValue: true, Source: CounterSource.Instrumented } => "(instrumented)",
            _ => "",
        };
        if (value.Status == CounterStatus.Perturbed || value.Reason is not { } reason)
            return status;

        if (!notes.Contains(reason))
            notes.Add(reason);
        return string.Create(Invariant, $"{status} [{notes.IndexOf(reason) + 1}]").TrimStart();
    }
}
