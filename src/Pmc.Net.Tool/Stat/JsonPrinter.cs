namespace PmcNet.Tool.Stat;

/// <summary>The layout of <c>-j</c>: perf's keys in perf's order, with a count as a string.</summary>
internal sealed class JsonPrinter(StatSettings settings, Outlet output) : StatPrinter(settings, output)
{
    protected override void WriteLine(StatReport report, StatLine line)
    {
        List<string> members = Prefix(report, line);
        if (!line.IsMetric)
        {
            members.Add(Quoted("counter-value", line.Missing ?? Text.Fixed(line.Value, 6)));
            members.Add(Quoted("unit", line.Unit));
            members.Add(Quoted("event", line.Name));
        }

        if (line.Cgroup is not null)
            members.Add(Quoted("cgroup", line.Cgroup));
        if (!line.IsMetric)
        {
            if (line.Spread is { } spread)
                members.Add(Number("variance", spread, 2));
            members.Add(Number("event-runtime", line.RunningNanoseconds, 0));
            members.Add(Number("pcnt-running", line.PercentRunning, 2));
        }

        Figure figure = line.Figure?.Shortened() ?? new Figure(0, "");
        members.Add(Number("metric-value", figure.Value, 6));
        members.Add(Quoted("metric-unit", line.IsMetric ? figure.Unit : figure.Unit.TrimStart('%', ' ')));
        if (figure.IsPastThreshold is { } isPast)
            members.Add(Quoted("metric-threshold", isPast ? "bad" : "good"));
        Write(line.IsEstimated ? [.. members, Quoted("status", "estimated"), Quoted("source", "simulated")] : members);
    }

    protected override void WriteMetricNames(StatReport report, StatLine place, List<string> names)
    {
        // They are the keys.
    }

    protected override void WriteMetrics(StatReport report, StatLine place, List<string> names, List<Figure?> figures)
    {
        List<string> members = Prefix(report, place);
        if (place.Cgroup is not null)
            members.Add(Quoted("cgroup", place.Cgroup));
        Write([.. members, .. names.Select((name, i) => Quoted(name, figures[i]?.Format() ?? ""))]);
    }

    private static string Quoted(string key, string text) => $"{Text.JsonString(key)} : {Text.JsonString(text)}";

    private static string Number(string key, double? number, int decimals) =>
        $"\"{key}\" : {(number is { } known ? Text.Fixed(known, decimals) : "null")}";

    private List<string> Prefix(StatReport report, StatLine line)
    {
        List<string> members = report.Time is null ? [] : [Number("interval", report.Time, 9)];

        // Among the rows of CPUs, a percore event has those of cores.
        if (Aggregation?.By == BreakdownBy.Cpu)
            members.Add(line.Place is ['C', 'P', 'U', .. var number] ? Quoted(Aggregation.Key, number) : Quoted("core", line.Place));
        else if (Aggregation is not null)
            members.Add(Quoted(Aggregation.Key, line.Place));
        if (Aggregation is { AddsCpus: true })
            members.Add(Number("aggregate-number", line.Cpus, 0));
        return members;
    }

    private void Write(List<string> members) => Out.Write($"{{{string.Join(", ", members)}}}\n");
}
