using PmcNet.Testing.Explaining;
using PmcNet.Testing.Hosting;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing.Baselines;

/// <summary>What the environment says about baselines.</summary>
internal readonly record struct BaselinePolicy(bool Updates, bool IsCi, bool Ignores = false)
{
    public static BaselinePolicy FromEnvironment() => new(Settings.UpdatesBaselines, Settings.IsCi, Settings.IgnoresBaselines);
}

/// <summary>Compares one measurement with its baseline.</summary>
internal sealed class BaselineCheck
{
    private const string UpdateAdvice = "run the test with PMC_UPDATE_BASELINES=1 and commit";

    private readonly BaselineName _name;
    private readonly string _path;

    /// <summary>Refuses bad arguments and a damaged file before any time goes into measuring.</summary>
    public BaselineCheck(string name, string sourceFile, int sourceLine, double tolerance, string? eventName = null)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentException.ThrowIfNullOrWhiteSpace(sourceFile);
        if (tolerance is not (>= 0 and < 1))
            throw new ArgumentOutOfRangeException(nameof(tolerance), tolerance, "The tolerance is a fraction from 0 up to 1: 0.05 for 5%.");

        (_path, Tolerance) = (BaselineFile.For(sourceFile, AppContext.BaseDirectory), tolerance);
        _name = new BaselineName(name, _path, sourceFile, sourceLine, eventName);
        BaselineFile.Read(_path);
    }

    public double Tolerance { get; }

    public string OwnName => _name.Text;

    /// <summary>The baseline that the last measurement was compared with, or null.</summary>
    public Baseline? Before { get; private set; }

    /// <summary>Why the last measurement did not match, or null.</summary>
    public Outcome? Finding { get; private set; }

    public BudgetResult Apply(Measurement measured, BaselinePolicy policy)
    {
        BudgetResult result = measured.Result;
        if (measured.Build.Coverage is { } coverage)
            throw new BudgetInconclusiveException(coverage);
        if (policy.Ignores)
            return result.WithNote("PMC_IGNORE_BASELINES is set, so the cost was not compared with a baseline.");

        string key = Baseline.KeyOf(measured);
        IReadOnlyList<Baseline> known = BaselineFile.Read(_path).Baselines;
        Baseline? Find(string name) => known.FirstOrDefault(entry => entry.Name == name && entry.Key == key);

        // The cases of a test may share one baseline, if it was recorded without their arguments.
        Before = Find(_name.Text) ?? (!policy.Updates && Find(_name.Given) is { } shared && Passes(shared, measured) ? shared : null);
        if (Before is null)
            return RecordMissing(measured, policy, key, known);

        bool passes = Passes(Before, measured);
        if (!passes && !(policy.Updates && _name.IsFirstUse) && _name.FindClash(measured.Workload) is { } clash)
            throw new BaselineException($"{_path}: {clash}");
        if (policy.Updates)
            return Record(measured, Invariant($"The baseline in {_path} was {Before.Count:N0}, and has been updated."));
        if (!passes)
            throw Failure(Before, measured);

        ReceivedFile.Remove(_path, _name.Text, key);
        return Judge(Before, measured).Reason is { } remark ? result.WithNote(remark) : result;
    }

    private bool Passes(Baseline before, Measurement measured) => Judge(before, measured).Outcome == Outcome.Passed;

    /// <summary>A profile takes time, so there is none if the counts settle the matter.</summary>
    private Judgement Judge(Baseline before, Measurement measured) =>
        !Luck.CouldMatter(before) && Judge(before, measured, Baseline.Of(_name.Text, measured)) is { Outcome: Outcome.Passed } passed
            ? passed
            : Judge(before, measured, Baseline.Of(_name.Text, measured, measured.Tree));

    /// <summary>Version 1 held the median of a few calls with nothing left out. It matches if that could be the same today.</summary>
    private Judgement Judge(Baseline before, Measurement measured, Baseline now)
    {
        var (low, high) = measured.Result.Figures.Whole;
        if (before.IsOfVersion1)
            now = now with { Count = Math.Clamp(before.Count, now.Texts.ContainsKey(Fact.Scope) ? Math.Min(low, now.Count) : low, high) };
        return Judgement.Of(before, now, Tolerance);
    }

    private Baseline EntryOf(Measurement measured) =>
        Baseline.Of(_name.Text, measured, measured.Tree).WithConditions().With(Fact.Test, _name.TestOf(measured.Workload));

    private BudgetResult RecordMissing(Measurement measured, BaselinePolicy policy, string key, IReadOnlyList<Baseline> known)
    {
        string missing = $"{_path} had no baseline '{_name.Text}' for [{key}]." + string.Concat(
            known.Where(other => other.Name == _name.Text).Select(other =>
                Invariant($" The one of {other.Count:N0} is for another key, [{other.Key}], and cannot be compared.")));
        if (policy is not { IsCi: true, Updates: false })
            return Record(measured, $"{missing} It has been recorded: commit the file.");

        Finding = Outcome.Missing;
        throw new BaselineException(
            Invariant($"{missing} This run measured {measured.Result.Measured:N0}. On a machine with this key, {UpdateAdvice} the file. ")
            + ReceivedFile.Add(_path, EntryOf(measured)));
    }

    private BudgetResult Record(Measurement measured, string note)
    {
        Baseline entry = EntryOf(measured);
        bool isSame = Before is { IsOfVersion1: false } && Before.Count == entry.Count && Passes(Before, measured)
            && Before.Numbers[Fact.Bytes] == entry.Numbers[Fact.Bytes] && Conditions.Between(Before, entry).Length == 0
            && Before.Numbers.GetValueOrDefault(Fact.SystemCalls) == entry.Numbers.GetValueOrDefault(Fact.SystemCalls);
        if (!isSame)
            BaselineFile.Record(_path, entry);
        ReceivedFile.Remove(_path, entry.Name, entry.Key);
        return isSame ? measured.Result : measured.Result.WithNote(note);
    }

    private Exception Failure(Baseline before, Measurement measured)
    {
        Baseline now = EntryOf(measured);
        Judgement judged = Judge(before, measured, now);
        string advice = $"{UpdateAdvice} {_path}. {ReceivedFile.Add(_path, now)}";
        long limit = (long)Int128.Min((Int128)before.Count + Judgement.SlackOf(before, Tolerance), long.MaxValue);
        var allowance = new Allowance(before.Count, limit, "baseline", $"If the cost is intended, {advice}")
        {
            Basis = Invariant($"give or take {Tolerance * 100:0.###}%, for {now.Key}"),
            Name = $"{Path.GetFileNameWithoutExtension(_path)}.{_name.Text}",
            Before = before.Costs,
            Remarks = judged.Risen is null ? [.. new[] { judged.Reason, Drift.Explain(before, now, measured.Tree) }.OfType<string>()] : [],
        };

        Finding = judged.Outcome;
        return judged switch
        {
            { Outcome: Outcome.Inconclusive } => new BudgetInconclusiveException(
                $"{judged.Reason}\n{Verdict.Figures(measured.Result, allowance with { Remarks = [] })}\nTo record it again, {advice}"),
            { Outcome: Outcome.Fallen } => new BaselineException(
                $"The cost has fallen, so the baseline would hide a later rise.\n{Verdict.Figures(measured.Result, allowance)}\n"
                + $"If the test still does all that it should, {advice}"),
            { Risen: not null } => Verdict.Rose(measured, allowance, judged.Reason!, listsSystemCalls: judged.Risen == Fact.SystemCalls),
            _ => Verdict.Exceeded(measured, allowance),
        };
    }
}
