using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary>The layout for people.</summary>
internal sealed class TablePrinter(StatSettings settings, Outlet output) : StatPrinter(settings, output)
{
    private const int ValueWidth = 18, NameWidth = 32, UnitWidth = 23, MetricWidth = 14, IntervalsPerHeading = 25;

    private readonly bool _groupsThousands = settings.Arguments.LastOf(BigNumbers, NoBigNumbers) != NoBigNumbers;
    private long _intervals;
    private int _unitWidth, _nameWidth, _cgroupWidth;

    protected override bool Begin(StatReport report)
    {
        (_unitWidth, _nameWidth, _cgroupWidth) = ("msec".Length, NameWidth, 0);
        foreach (StatLine line in report.Lines)
        {
            _unitWidth = Math.Max(_unitWidth, line.Unit.Length);
            _nameWidth = Math.Max(_nameWidth, line.IsMetric ? 0 : line.Name.Length);
            _cgroupWidth = Math.Max(_cgroupWidth, line.Cgroup?.Length ?? 0);
        }

        if (report.Time is null)
        {
            string runs = report.Elapsed?.Length > 1 ? Invariant($" ({report.Elapsed.Length} runs)") : "";
            Out.Write($"\n Performance counter stats for {Text.Printable(Settings.Subject)}{runs}:\n\n");
            return true;
        }

        bool clears = Settings.Has(IntervalClear), isDue = _intervals++ % IntervalsPerHeading == 0 || clears;
        Out.Write(clears ? "\e[H\e[2J" : "");
        if (isDue && !Settings.ShowsOnlyMetrics)
            Out.Write($"{Heading(report)}{"counts",ValueWidth} {"unit".PadRight(_unitWidth)} events\n");
        return isDue;
    }

    protected override void WriteLine(StatReport report, StatLine line)
    {
        string value = (line.IsMetric ? "" : line.FormatValue(_groupsThousands)).PadLeft(ValueWidth);
        string text = Prefix(report, line) + (line.Missing is null ? value : Out.Paint(value, Outlet.Dim))
            + $" {Text.Printable(line.Unit).PadRight(_unitWidth)} "
            + $"{Text.Printable(line.IsMetric ? "" : line.Name).PadRight(_nameWidth)}{CgroupOf(line)} ";
        if (line.Figure?.Shortened() is { } figure)
        {
            string unit = line.IsMetric || !figure.Unit.StartsWith('%') ? " " + figure.Unit : figure.Unit;
            text += "# " + Judged((figure.Value is null ? "<none>" : figure.Format()).PadLeft(8), figure) + unit.PadRight(UnitWidth + 1)
                + (figure.IsPastThreshold == true ? "  (past its threshold)" : "");
        }
        else
        {
            text += new string(' ', UnitWidth + 11);
        }

        if (line.Spread is > 0 and double spread)
            text += $"  ( +-{Text.Fixed(spread, 2),6}% )";
        if (line.IsEstimated)
            text += "  " + Out.Paint("(estimated, simulated)", Outlet.Yellow);
        if (line.PercentRunning < 100)
            text += "  " + Out.Paint($"({Text.Fixed(line.PercentRunning, 2)}%)", Outlet.Yellow);
        Out.Write(text.TrimEnd() + "\n");
    }

    protected override void WriteMetricNames(StatReport report, StatLine place, List<string> names) => Out.Write(
        Heading(report) + new string(' ', CgroupOf(place).Length)
        + string.Concat(names.Select(name => "  " + name.PadLeft(MetricWidth))) + "\n");

    protected override void WriteMetrics(StatReport report, StatLine place, List<string> names, List<Figure?> figures)
    {
        IEnumerable<string> cells = names.Zip(figures, (name, figure) =>
            Judged((figure?.Value is null ? "-" : figure.Format()).PadLeft(Math.Max(name.Length, MetricWidth) + 2), figure));
        Out.Write($"{Prefix(report, place)}{CgroupOf(place)}{string.Concat(cells)}\n");
    }

    protected override void End(StatReport report)
    {
        if (report.Elapsed is [double elapsed])
        {
            Out.Write($"\n{Seconds(elapsed)} time elapsed\n\n");
            if (report.Exit is { } exit)
                Out.Write($"{Seconds(exit.UserTime.TotalSeconds)} user\n{Seconds(exit.SystemTime.TotalSeconds)} sys\n\n");
        }
        else if (report.Elapsed is not null)
        {
            WriteRuns(report.Elapsed);
        }
    }

    private static string Seconds(double seconds) => Text.Fixed(seconds, 9).PadLeft(ValueWidth) + " seconds";

    private string Judged(string text, Figure? figure) =>
        figure?.IsPastThreshold is { } isPast ? Out.Paint(text, isPast ? Outlet.Red : Outlet.Green) : text;

    private void WriteRuns(double[] times)
    {
        const string Indent = "           ";
        double mean = times.Average(), error = Runs.StandardError(times);

        // Three digits of the error are enough.
        int decimals = error > 0 ? Math.Clamp((int)Math.Ceiling(-Math.Log10(error)) + 2, 2, 9) : 9;
        string Time(double seconds) => Text.Fixed(seconds, decimals);
        Out.Write('\n');
        if (Settings.Has(Table))
        {
            Out.Write($"{Indent}# Table of individual measurements:\n");
            foreach (double time in times)
            {
                string bar = new('#', 1 + (int)Math.Min(20 * Math.Abs(time - mean) / Math.Max(time, double.Epsilon), 40));
                Out.Write($"{Time(time),ValueWidth} ({(time < mean ? '-' : '+')}{Time(Math.Abs(time - mean))}) {bar}\n");
            }

            Out.Write($"\n{Indent}# Final result:\n");
        }

        Out.Write($"{Time(mean),ValueWidth} +- {Time(error)} seconds time elapsed  ( +-{Text.Fixed(Runs.PercentError(times), 2),6}% )\n\n");
    }

    private string CgroupOf(StatLine line) => line.Cgroup is null ? "" : " " + Text.Printable(line.Cgroup).PadRight(_cgroupWidth);

    private string Heading(StatReport report) => (report.Time is null ? "" : "#           time ") + Place(Aggregation?.Key ?? "", "cpus");

    private string Prefix(StatReport report, StatLine line) =>
        (report.Time is { } time ? Stamp(time) + " " : "") + Place(Text.Printable(line.Place), Text.Fixed(line.Cpus, 0));

    private string Place(string label, string cpus) => Aggregation switch
    {
        null => "",
        { By: BreakdownBy.Thread } => label.PadLeft(Aggregation.Width) + " ",
        { AddsCpus: true } => $"{label.PadRight(Aggregation.Width)} {cpus,4} ",
        _ => label.PadRight(Aggregation.Width) + " ",
    };
}
