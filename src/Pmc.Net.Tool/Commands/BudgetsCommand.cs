using System.Globalization;
using PmcNet.Testing;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc budgets</c>: keeps the baselines of a checkout, and judges the results of test runs. It works on any system.</summary>
internal static class BudgetsCommand
{
    private const int InconclusiveStatus = 3;

    private static readonly Flag Prune = new("--prune", "accept: also drop the baselines whose tests are gone");
    private static readonly Flag Format = new("--format FORMAT", "compare, report: text, markdown, bencher or github-action-benchmark");
    private static readonly Flag Tolerance =
        new("--tolerance FRACTION", "compare: how far a cost may rise; by default a baseline's own, or 0.01");
    private static readonly Flag AllowInconclusive =
        new("--allow-inconclusive", "compare: end with 0, not 3, if a budget cannot be judged");

    public static Verb Verb { get; } = new(
        "budgets",
        "Accept the baselines that CI measured, compare two test runs, or report on one.",
        new Operands(
            "action",
            "accept [PATH...]: merge the received files there, by default here, into this checkout. compare BASE HEAD: judge two folders "
            + "that PMC_RESULTS named, and end with 1 if a cost rose. report FOLDER: write out one"),
        [Prune, Format, Tolerance, AllowInconclusive],
        ["pmc budgets accept downloads/", "pmc budgets compare base head --format markdown", "pmc budgets report results --format bencher"],
        Run);

    private static int Run(Arguments arguments) => arguments.Operands switch
    {
        ["accept", .. var paths] => Accept(arguments, paths),
        ["compare", var earlier, var later] => Compare(arguments, earlier, later),
        ["report", var folder] => Report(arguments, folder),
        _ => throw new UsageException("Say one of: accept [PATH...], compare BASE HEAD, report FOLDER."),
    };

    private static int Accept(Arguments arguments, List<string> paths)
    {
        Refuse(arguments, Format, Tolerance, AllowInconclusive);
        IReadOnlyList<string> accepted = BaselineFiles.Accept(".", paths.Count > 0 ? paths : ["."]);
        if (accepted.Count == 0 && paths.Count > 0)
            throw new IOException($"There is no file that ends in .baselines.received in {string.Join(" or ", paths)}.");

        Say(accepted.Count > 0 ? accepted : ["There is nothing to accept."]);
        if (arguments.Has(Prune))
            Say(BaselineFiles.Prune(".") is { Count: > 0 } dropped ? dropped : ["There is nothing to drop."]);
        return 0;
    }

    private static int Compare(Arguments arguments, string earlier, string later)
    {
        Refuse(arguments, Prune);
        BudgetReportFormat format = FormatOf(arguments);
        double? tolerance = arguments.Text(Tolerance) is not { } text ? null
            : double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double fraction) ? fraction
            : throw new UsageException($"{Tolerance} takes a fraction, such as 0.05, not '{text}'.");

        // The commit before a team's first budget has none.
        bool hasNone = Directory.Exists(earlier) && !Directory.EnumerateFileSystemEntries(earlier).Any();
        if (hasNone)
            Outlet.Warn($"pmc budgets: {earlier} is empty, so there is nothing to compare with.");
        BudgetRun judged = hasNone ? BudgetRun.Load(later) : BudgetRun.Load(later).CompareWith(BudgetRun.Load(earlier), tolerance);
        Write(judged, format);
        return judged.Regressions > 0
            ? ExitStatus.Failure
            : judged.Inconclusive > 0 && !arguments.Has(AllowInconclusive) ? InconclusiveStatus : 0;
    }

    private static int Report(Arguments arguments, string folder)
    {
        Refuse(arguments, Prune, Tolerance, AllowInconclusive);
        BudgetReportFormat format = FormatOf(arguments);
        Write(BudgetRun.Load(folder), format);
        return 0;
    }

    private static BudgetReportFormat FormatOf(Arguments arguments) => arguments.Text(Format) switch
    {
        null or "text" => BudgetReportFormat.Text,
        "markdown" => BudgetReportFormat.Markdown,
        "bencher" => BudgetReportFormat.Bencher,
        "github-action-benchmark" or "customSmallerIsBetter" => BudgetReportFormat.SmallerIsBetter,
        var other =>
            throw new UsageException($"There is no format '{other}'. There are: text, markdown, bencher, github-action-benchmark."),
    };

    private static void Refuse(Arguments arguments, params Flag[] flags)
    {
        if (Array.Find(flags, arguments.Has) is { } flag)
            throw new UsageException($"{flag} does not go with {arguments.Operands[0]}.");
    }

    private static void Write(BudgetRun run, BudgetReportFormat format)
    {
        run.Write(Outlet.Standard, format);
        Outlet.Standard.Flush();
    }

    private static void Say(IEnumerable<string> lines)
    {
        Outlet.Standard.Write(string.Concat(lines.Select(line => line + "\n")));
        Outlet.Standard.Flush();
    }
}
