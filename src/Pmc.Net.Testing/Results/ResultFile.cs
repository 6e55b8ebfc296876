using System.Collections.Concurrent;
using PmcNet.Profiling.Symbols;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Hosting;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing.Results;

/// <summary>Writes what became of one budget to the folder that <c>PMC_RESULTS</c> names. Each budget has a file of its own.</summary>
internal sealed class ResultFile(string eventName, Workload workload)
{
    public const string Extension = ".pmcresult";

    /// <summary>The key of a second entry, which is the baseline that the budget was compared with.</summary>
    public const string BaselineKey = "baseline";

    private static readonly ConcurrentDictionary<string, int> Uses = new();

    public Measurement? Measured { get; set; }

    /// <summary>The budget, if it is a number.</summary>
    public long? Limit { get; set; }

    /// <summary>The check, if the budget is a baseline.</summary>
    public BaselineCheck? Check { get; init; }

    /// <summary>Runs the budget, and keeps its result however it ends.</summary>
    public T Keep<T>(Func<T> budget)
    {
        if (Settings.ResultsFolder is not { } folder)
            return budget();

        T result;
        try
        {
            result = budget();
        }
        catch (Exception e) when (e is BudgetExceededException or BudgetInconclusiveException or BaselineException)
        {
            Outcome outcome = e is BudgetExceededException ? Outcome.Exceeded : Check?.Finding ?? Outcome.Inconclusive;
            Write(folder, outcome, e.Message.Split('\n')[0]);
            throw;
        }

        Write(folder, Outcome.Passed, null);
        return result;
    }

    private void Write(string folder, Outcome outcome, string? reason)
    {
        // A test runs in its output folder, which is not where its user stands.
        folder = Path.GetFullPath(folder, FileNames.CheckoutOf(AppContext.BaseDirectory) ?? Environment.CurrentDirectory);
        string name = NameOf(), runtime = Invariant($"net{Environment.Version.Major}.{Environment.Version.Minor}");
        Baseline entry = Measured is null or { Build.Coverage: not null }
            ? new Baseline(name, runtime, 0, Explaining.CostSummary.None)
            : Baseline.Of(name, Measured, Measured.Tree).WithConditions();
        entry = entry.With(Fact.Event, eventName).With(Fact.Verdict, outcome.ToString().ToLowerInvariant()).With(Fact.Reason, reason)
            .With(Fact.Against, Check?.Before?.Count ?? Limit)
            .With(Fact.Tolerance, Check is null ? null : Math.Round(Check.Tolerance * 1e6));
        Baseline[] entries = Check?.Before is { } before ? [entry, before with { Name = name, Key = BaselineKey, Comments = [] }] : [entry];

        string path =
            Path.Combine(folder, FileNames.For($"{BuildTraits.NameOf(workload.Method.Module.Assembly)} {runtime} {name}") + Extension);
        BaselineFile.Guarded(path, () =>
        {
            Directory.CreateDirectory(folder);
            SharedFile.Replace(
                path, System.Text.Encoding.UTF8.GetBytes(BaselineFormat.Write(new BaselineDocument([], entries), Dialect.Results)));
            return path;
        });
    }

    /// <summary>The name must be the same in a run of another commit. A test's second budget is numbered.</summary>
    private string NameOf()
    {
        string written = WrittenNames.Of($"{workload.Method.DeclaringType?.FullName?.Replace('+', '.')}.{workload.Method.Name}");
        string test = RunningTest.Current?.FullName ?? written.Split(".lambda")[0];
        string name = BaselineFormat.OneLine(Check?.OwnName is { } own && !test.Contains("." + own, StringComparison.Ordinal)
            ? $"{test}: {own}"
            : test);
        return Uses.AddOrUpdate(name, 1, (_, uses) => uses + 1) is > 1 and var use ? Invariant($"{name} #{use}") : name;
    }
}
