namespace PmcNet.Tool.Stat;

/// <summary>The layout of <c>-x</c>. Like perf's, it quotes nothing.</summary>
internal sealed class CsvPrinter(StatSettings settings, Outlet output, string separator) : StatPrinter(settings, output)
{
    protected override void WriteLine(StatReport report, StatLine line)
    {
        List<string> counts =
            [line.FormatValue(), Field(line.IsEstimated ? "estimated" : line.Unit), Text.NoFormula(Text.Printable(line.Name))];
        if (line.Cgroup is not null)
            counts.Add(Field(line.Cgroup));
        if (line.Spread is { } spread)
            counts.Add(Text.Fixed(spread, 2) + "%");
        counts.Add(Text.Fixed(line.RunningNanoseconds, 0));
        counts.Add(Text.Fixed(line.PercentRunning, 2));

        // A metric's line has the same fields, empty but for its cgroup.
        const int CgroupField = 3;
        for (int i = 0; line.IsMetric && i < counts.Count; i++)
            counts[i] = i == CgroupField && line.Cgroup is not null ? counts[i] : "";

        Figure? figure = line.Figure?.Shortened();
        string unit = figure is null ? "" : line.IsMetric ? figure.Unit : figure.Unit.TrimStart('%', ' ');
        Write([.. Prefix(report, line), .. counts, figure?.Format() ?? "", Field(unit)]);
    }

    protected override void WriteMetricNames(StatReport report, StatLine place, List<string> names)
    {
        List<string> fields = HasStamp(report) ? ["time"] : [];
        if (Aggregation is not null)
            fields.AddRange(Aggregation.AddsCpus ? [Aggregation.Key, "cpus"] : [Aggregation.Key]);
        if (place.Cgroup is not null)
            fields.Add("cgroup");
        Write([.. fields, .. names.Select(Field), ""]);
    }

    protected override void WriteMetrics(StatReport report, StatLine place, List<string> names, List<Figure?> figures)
    {
        List<string> fields = Prefix(report, place);
        if (place.Cgroup is not null)
            fields.Add(Field(place.Cgroup));
        Write([.. fields, .. figures.Select(figure => figure?.Format() ?? ""), ""]);
    }

    private bool HasStamp(StatReport report) =>
        report.Time is not null || (Settings.Has(StatFlags.Summary) && !Settings.Has(StatFlags.NoCsvSummary));

    private List<string> Prefix(StatReport report, StatLine line)
    {
        List<string> fields = !HasStamp(report) ? [] : [report.Time is { } time ? Stamp(time) : "         summary"];
        if (Aggregation is not null)
            fields.Add(Aggregation.By == BreakdownBy.Thread ? Field(line.Place) : line.Place);
        if (Aggregation is { AddsCpus: true })
            fields.Add(Text.Fixed(line.Cpus, 0));
        return fields;
    }

    /// <summary>Keeps a name that the user did not type from adding a field, a line or a formula.</summary>
    private string Field(string text) => Text.NoFormula(Text.Printable(text)).Replace(separator, "_", StringComparison.Ordinal);

    private void Write(List<string> fields) => Out.Write(string.Join(separator, fields) + "\n");
}
