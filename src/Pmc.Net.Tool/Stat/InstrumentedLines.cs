using System.Globalization;
using PmcNet.Agent;
using PmcNet.Tool.Agents;

namespace PmcNet.Tool.Stat;

/// <summary>Fills in the lines of the events that the command's .NET processes count themselves.</summary>
internal sealed class InstrumentedLines : IDisposable
{
    private const string Perturbed = "Perturbed: the command ran instrumented, and this includes the cost of that.";

    private readonly StatSettings _settings;
    private readonly CounterReading _events;
    private readonly int[] _positions;
    private readonly AgentRun _run;

    private InstrumentedLines(StatSettings settings, CounterReading events, int[] positions) =>
        (_settings, _events, _positions, _run) = (settings, events, positions, new AgentRun());

    public Dictionary<string, string?> Environment =>
        _run.EnvironmentFor(string.Join(',', _positions.Select(position => _events.Events[position].Name)), _settings.Simulation);

    /// <summary>Null if the command is not to be instrumented, or none of the events would be counted that way.</summary>
    public static InstrumentedLines? For(StatSettings settings, StatPlan plan)
    {
        if (!settings.InstrumentsCommand)
            return null;

        // The library tells which events these are, by the source that they would have. This command is never started.
        using var trial = new LaunchedCommand("true");
        using CountRegion region = plan.Open(plan.Legs[0], trial);
        CounterReading events = region.StopCount();
        int[] positions = [.. Enumerable.Range(0, events.Count).Where(i => BackendChoice.IsTranslated(events[i]))];
        return positions.Length == 0 ? null : new InstrumentedLines(settings, events, positions);
    }

    /// <summary>Called once the command has ended.</summary>
    public List<StatLine> Complete(List<StatLine> lines, Workload workload, double seconds)
    {
        AgentReport[] reports = Array.FindAll(
            _run.Collect(AgentFiles.Counts), report => !_settings.Has(StatFlags.NoInherit) || report.Id == workload.Command!.ProcessId);
        string[][] files = [.. reports.Select(report => report.Result).OfType<string>().Select(File.ReadAllLines)];
        string? gaps =
            string.Join(' ', files.Select(file => file[0]).Prepend(AgentRun.Gaps(reports, workload)).Where(text => text?.Length > 0));
        if (files.Length == 0)
            return lines.ConvertAll(line => IsOurs(line) ? line with { Note = gaps } : line);

        // Scripts get no notes unless they ask, and must not take a partial total for a whole one.
        bool printsNotes = _settings.Arguments.LastOf(StatFlags.Separator, StatFlags.Json) is null || _settings.Has(StatFlags.Verbose);
        if (gaps.Length > 0 && !printsNotes)
            Outlet.Warn($"pmc stat: {gaps}");
        string[][] threads = [.. files.SelectMany(file => file.Skip(1)).Select(row => row.Split('\t', _positions.Length + 1))];
        return [.. lines.SelectMany(
            line => IsOurs(line) ? Fill(line, threads, $"{AgentRun.StartIsLeftOut} {gaps}".TrimEnd(), seconds) : [Marked(line)])];
    }

    public void Dispose() => _run.Dispose();

    private bool IsOurs(StatLine line) => !line.IsMetric && _positions.Contains(line.Position);

    private static StatLine Marked(StatLine line) => line.Missing is not null ? line
        : line.IsMetric ? line with { Missing = StatLine.NotCounted, Figure = line.Figure! with { Value = null }, Note = Perturbed }
        : line with { Note = $"{Perturbed} {line.Note}".TrimEnd(), Figure = line.Figure?.Unit == Figure.CpusUtilized ? line.Figure : null };

    private IEnumerable<StatLine> Fill(StatLine line, string[][] threads, string note, double seconds)
    {
        int column = Array.IndexOf(_positions, line.Position);
        bool isEstimated = _events[line.Position].Source == CounterSource.Simulated;
        note = isEstimated ? Invariant($"Estimated by version {SimulationOptions.ModelVersion} of the model. {note}") : note;
        return threads.GroupBy(thread => _settings.Has(StatFlags.PerThread) ? thread[^1] : line.Place).Select(place => line with
        {
            Place = place.Key,
            Missing = null,
            Value = place.Sum(thread => long.Parse(thread[column], CultureInfo.InvariantCulture)),
            RunningNanoseconds = seconds * 1e9,
            Note = note,
            IsEstimated = isEstimated,
        });
    }
}
