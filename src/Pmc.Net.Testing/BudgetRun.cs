using PmcNet.Testing.Baselines;
using PmcNet.Testing.Results;

namespace PmcNet.Testing;

/// <summary>The ways to write a <see cref="BudgetRun"/>.</summary>
public enum BudgetReportFormat
{
    /// <summary>A table for a terminal.</summary>
    Text,

    /// <summary>A summary for a pull request or for <c>GITHUB_STEP_SUMMARY</c>, with the methods that grew.</summary>
    Markdown,

    /// <summary>The Bencher Metric Format.</summary>
    Bencher,

    /// <summary>The <c>customSmallerIsBetter</c> format of github-action-benchmark.</summary>
    SmallerIsBetter,
}

/// <summary>The budgets of one test run, from the folder that <c>PMC_RESULTS</c> named. It can be read on any system.</summary>
public sealed class BudgetRun
{
    private const int MostFiles = 100_000;
    private const double DefaultTolerance = 0.01;

    private readonly ReportRow[] _rows;

    private BudgetRun(IEnumerable<ReportRow> rows) =>
        _rows = [.. rows.OrderByDescending(row => row.Outcome).ThenBy(row => row.Name, StringComparer.Ordinal)];

    /// <summary>How many budgets were exceeded, or cost more than in the earlier run.</summary>
    public int Regressions => _rows.Count(row => row.Outcome == Outcome.Exceeded);

    /// <summary>How many could not be judged.</summary>
    public int Inconclusive => _rows.Count(row => row.Outcome == Outcome.Inconclusive);

    /// <summary>Reads the results in a folder and below it, at most 100,000. Each has the verdict that its test gave.</summary>
    /// <exception cref="BaselineException">There are none, or a file is damaged.</exception>
    public static BudgetRun Load(string folder)
    {
        ArgumentException.ThrowIfNullOrEmpty(folder);
        string[] paths = !Directory.Exists(folder) ? []
            : BaselineFile.Guarded(folder, () => FileSearch.Below(folder, ResultFile.Extension).Take(MostFiles + 1).ToArray());
        if (paths.Length is 0 or > MostFiles)
        {
            throw new BaselineException(paths.Length == 0
                ? $"{folder}: There are no results here. Run the tests with PMC_RESULTS set to this folder's full path."
                : FormattableString.Invariant($"{folder}: There are more than {MostFiles:N0} results."));
        }

        // A project with several target frameworks has each budget once for each.
        IEnumerable<ReportRow> rows = paths.Order(StringComparer.Ordinal).Select(Read);
        return new BudgetRun(rows.GroupBy(row => row.Name).SelectMany(alike => alike.Count() == 1
            ? alike
            : alike.Select(row => row with { Name = $"{row.Name} [{row.Now!.Key}]" })));
    }

    /// <summary>Judges this run against an earlier one on the same machine. A cost that has fallen is no failure here.</summary>
    /// <param name="earlier">The run of the commit to compare with.</param>
    /// <param name="tolerance">How far a cost may rise, as a fraction. By default a baseline's own, and otherwise 1%.</param>
    public BudgetRun CompareWith(BudgetRun earlier, double? tolerance = null)
    {
        ArgumentNullException.ThrowIfNull(earlier);
        if (tolerance is not (null or (>= 0 and < 1)))
            throw new ArgumentOutOfRangeException(nameof(tolerance), tolerance, "The tolerance is a fraction from 0 up to 1: 0.05 for 5%.");

        ILookup<(string, string), ReportRow> Index(BudgetRun run) =>
            run._rows.Where(row => row.Now is not null).ToLookup(row => (row.Now!.Name, row.Event));
        var (before, now) = (Index(earlier), Index(this));
        Baseline? Earlier(Baseline result, IEnumerable<ReportRow> alike) =>
            (alike.FirstOrDefault(old => old.Now!.Key == result.Key) ?? alike.FirstOrDefault())?.Now;
        IEnumerable<ReportRow> gone = before.Where(rows => !now.Contains(rows.Key)).SelectMany(rows => rows)
            .Select(row => new ReportRow(row.Name, null, row.Now, Outcome.Passed, null) { Word = "gone", Against = row.Count });
        return new BudgetRun(
            now.SelectMany(rows => rows, (rows, row) => Judge(row, Earlier(row.Now!, before[rows.Key]), tolerance)).Concat(gone));
    }

    /// <summary>Writes the report. The two JSON formats have this run's figures alone.</summary>
    public void Write(TextWriter writer, BudgetReportFormat format)
    {
        ArgumentNullException.ThrowIfNull(writer);
        writer.Write(format switch
        {
            BudgetReportFormat.Text => ReportWriter.Text(_rows),
            BudgetReportFormat.Markdown => ReportWriter.Markdown(_rows),
            BudgetReportFormat.Bencher => TrendFormats.Bencher(ReportWriter.Points(_rows)),
            BudgetReportFormat.SmallerIsBetter => TrendFormats.SmallerIsBetter(ReportWriter.Points(_rows)),
            _ => throw new ArgumentOutOfRangeException(nameof(format), format, "Not a BudgetReportFormat."),
        });
    }

    /// <summary>The report as text.</summary>
    public override string ToString() => ReportWriter.Text(_rows);

    private static ReportRow Read(string path)
    {
        ILookup<bool, Baseline> isBaseline =
            BaselineFile.Read(path, Dialect.Results).Baselines.ToLookup(entry => entry.Key == ResultFile.BaselineKey);
        Baseline? result = isBaseline[false].ToArray() is [var only] ? only : null;
        string? word = result?.Texts.GetValueOrDefault(Fact.Verdict);
        Outcome[] outcomes =
            [.. Enum.GetValues<Outcome>().Where(known => known.ToString().Equals(word, StringComparison.OrdinalIgnoreCase))];
        return outcomes is [var outcome]
            ? new ReportRow(result!.Name, result, isBaseline[true].FirstOrDefault(), outcome, result.Texts.GetValueOrDefault(Fact.Reason))
            {
                Word = word!.ToLowerInvariant(),
                Against = result.Numbers.TryGetValue(Fact.Against, out double against) ? (long)against : null,
            }
            : throw new BaselineException($"{path}:1: The file must hold one budget, with its verdict. Run the tests again.");
    }

    private static ReportRow Judge(ReportRow row, Baseline? before, double? tolerance)
    {
        // A budget that is a number holds whatever the earlier run cost.
        Baseline now = row.Now!;
        bool isBaseline = now.Numbers.TryGetValue(Fact.Tolerance, out double perMillion);
        if (row.Count is null || (row.Outcome == Outcome.Exceeded && !isBaseline && before is null))
            return row;
        if (before is null)
            return row with { Outcome = Outcome.Passed, Word = "new", Reason = null, Before = null, Against = null };

        Judgement judged = !ReportRow.IsMeasured(before) ? new Judgement(Outcome.Inconclusive, "The earlier run could not measure it.")
            : before.Key != now.Key ? new Judgement(Outcome.Inconclusive, $"The runs have different keys: [{before.Key}] and [{now.Key}].")
            : Judgement.Of(before, now, tolerance ?? (isBaseline ? perMillion / 1e6 : DefaultTolerance));
        if (row.Outcome == Outcome.Exceeded && !isBaseline && judged.Outcome != Outcome.Exceeded)
            return row;

        return new ReportRow(row.Name, now, before, judged.Outcome, judged.Outcome == Outcome.Passed ? null : judged.Reason)
        {
            Word = judged.Outcome switch
            {
                Outcome.Exceeded => "regressed",
                Outcome.Fallen => "improved",
                Outcome.Passed => "passed",
                _ => "inconclusive",
            },
            Against = ReportRow.IsMeasured(before) ? before.Count : null,
        };
    }
}
