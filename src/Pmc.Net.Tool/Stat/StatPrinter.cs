using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary>Prints reports in one of perf's three layouts.</summary>
internal abstract class StatPrinter(StatSettings settings, Outlet output)
{
    private const int MostNotes = 256;

    private readonly List<string> _columns = [];
    private readonly Dictionary<string, List<string>> _notes = [];

    protected StatSettings Settings => settings;

    protected Outlet Out => output;

    protected Aggregation? Aggregation => settings.Aggregation;

    public static StatPrinter For(StatSettings settings, Outlet output) =>
        settings.Arguments.Text(Separator) is { } separator ? new CsvPrinter(settings, output, separator == @"\t" ? "\t" : separator)
        : settings.Has(Json) ? new JsonPrinter(settings, output)
        : new TablePrinter(settings, output);

    public void Print(StatReport report)
    {
        report.Lines.ForEach(KeepNote);
        bool isNew = Begin(report);
        if (settings.ShowsOnlyMetrics)
            PrintMetrics(report, isNew);
        else
            report.Lines.ForEach(line => WriteLine(report, line));
        End(report);
        output.Flush();
    }

    /// <summary>
    /// Says why values are missing, and what to know about the others. Scripts read CSV and JSON, so there only on request.
    /// </summary>
    public void PrintNotes()
    {
        Outlet? to = this is TablePrinter ? output : settings.Has(Verbose) ? Outlet.Error : null;
        foreach (var (note, names) in _notes)
        {
            to?.Write($" {to.Paint(Text.Printable(string.Join(", ", names)), Outlet.Bold)}:\n");
            to?.WriteWrapped(note, "   ");
        }

        _notes.Clear();
        to?.Flush();
    }

    protected static string Stamp(double time) => Text.Fixed(time, 9).PadLeft(16);

    /// <summary>Returns whether the names of the columns are due again.</summary>
    protected virtual bool Begin(StatReport report) => false;

    protected virtual void End(StatReport report)
    {
    }

    protected abstract void WriteLine(StatReport report, StatLine line);

    protected abstract void WriteMetricNames(StatReport report, StatLine place, List<string> names);

    protected abstract void WriteMetrics(StatReport report, StatLine place, List<string> names, List<Figure?> figures);

    private static string ColumnOf(StatLine line) =>
        line.Figure!.Unit == Figure.PerSecond ? line.Name + Figure.PerSecond : line.Figure.Unit;

    private void KeepNote(StatLine line)
    {
        if (line.Note is null || _notes.Count >= MostNotes)
            return;
        if (!_notes.TryGetValue(line.Note, out List<string>? names))
            _notes[line.Note] = names = [];
        if (!names.Contains(line.Name))
            names.Add(line.Name);
    }

    private void PrintMetrics(StatReport report, bool needsNames)
    {
        // The metrics that were asked for; or else perf's ratios; or else, where perf would print nothing, the rates.
        List<StatLine> all = report.Lines.FindAll(line => line.Figure is not null);
        List<StatLine> shown = all.FindAll(line => line.IsMetric) is [_, ..] metrics ? metrics
            : all.FindAll(line => line.Figure!.Unit is not (Figure.PerSecond or Figure.CpusUtilized)) is [_, ..] ratios ? ratios
            : all;
        string Column(StatLine line) =>
            shown.Exists(other => other.Name != line.Name && ColumnOf(other) == ColumnOf(line)) ? $"{ColumnOf(line)} ({line.Name})"
                : ColumnOf(line);

        int known = _columns.Count;
        _columns.AddRange([.. shown.DistinctBy(line => line.Name).Select(Column).Except(_columns)]);
        if (_columns.Count > known || needsNames)
            WriteMetricNames(report, report.Lines.FirstOrDefault() ?? new StatLine(), _columns);

        var columnOf = shown.DistinctBy(line => line.Name).ToDictionary(line => line.Name, Column);
        var figures = shown.ToLookup(line => (line.Place, line.Cgroup, columnOf[line.Name]), line => line.Figure);
        foreach (StatLine place in report.Lines.DistinctBy(line => (line.Place, line.Cgroup)))
        {
            WriteMetrics(
                report, place, _columns, _columns.ConvertAll(column => figures[(place.Place, place.Cgroup, column)].FirstOrDefault()));
        }
    }
}
