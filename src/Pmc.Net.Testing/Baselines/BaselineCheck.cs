using System.Collections.Concurrent;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing.Baselines;

/// <summary>What the environment says about writing baselines.</summary>
internal readonly record struct BaselinePolicy(bool Updates, bool IsCi)
{
    public static BaselinePolicy FromEnvironment() =>
        new(IsSet("PMC_UPDATE_BASELINES"), IsSet("CI") || IsSet("TF_BUILD") || IsSet("JENKINS_URL") || IsSet("TEAMCITY_VERSION"));

    private static bool IsSet(string variable) =>
        Environment.GetEnvironmentVariable(variable)?.Trim().ToUpperInvariant() is not (null or "" or "0" or "FALSE" or "NO" or "OFF");
}

/// <summary>Compares one measurement with its baseline.</summary>
internal sealed class BaselineCheck
{
    private const string UpdateAdvice = "run the test with PMC_UPDATE_BASELINES=1 and commit";
    private const int MaxNameLength = 500;

    private static readonly ConcurrentDictionary<(string Path, string Name), int> Claims = new();

    private readonly string _name, _path;
    private readonly double _tolerance;

    /// <summary>Refuses bad arguments and a damaged file before any time goes into measuring.</summary>
    public BaselineCheck(string name, string sourceFile, int sourceLine, double tolerance)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentException.ThrowIfNullOrWhiteSpace(sourceFile);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(name.Length, MaxNameLength, nameof(name));
        if (tolerance is not (>= 0 and < 1))
            throw new ArgumentOutOfRangeException(nameof(tolerance), tolerance, "The tolerance is a fraction from 0 up to 1: 0.05 for 5%.");

        (_name, _path, _tolerance) = (BaselineFormat.OneLine(name), BaselineFile.For(sourceFile, AppContext.BaseDirectory), tolerance);
        if (Claims.GetOrAdd((_path, _name), sourceLine) is var first && first != sourceLine)
        {
            throw new BaselineException(
                Invariant($"{sourceFile}: lines {first} and {sourceLine} both use the baseline '{_name}'. Give each a name of its own."));
        }

        BaselineFile.Read(_path);
    }

    public BudgetResult Apply(Measurement measured, BaselinePolicy policy)
    {
        BudgetResult result = measured.Result;
        if (measured.Build.Coverage is { } coverage)
            throw new BudgetInconclusiveException(coverage);

        string key = Baseline.KeyOf(measured);
        Baseline[] named = [.. BaselineFile.Read(_path).Baselines.Where(known => known.Name == _name)];
        Baseline? baseline = Array.Find(named, known => known.Key == key);
        if (baseline is null)
        {
            string missing = $"{_path} had no baseline '{_name}' for [{key}]."
                + string.Concat(
                    named.Select(other =>
                        Invariant($" The one of {other.Count:N0} is for another key, [{other.Key}], and cannot be compared.")));
            return policy is { IsCi: true, Updates: false }
                ? throw new BaselineException(
                    Invariant($"{missing} This run measured {result.Measured:N0}. On a machine with this key, {UpdateAdvice} the file."))
                : Record(measured, key, $"{missing} It has been recorded: commit the file.");
        }

        if (policy.Updates)
        {
            // An entry of version 1 is replaced in any case, so that it gains its calls.
            return baseline.Count == result.Measured && baseline.Costs.Methods.Count == 0
                ? result
                : Record(measured, key, Invariant($"The baseline in {_path} was {baseline.Count:N0}, and has been updated."));
        }

        long slack = (long)(baseline.Count * _tolerance);
        var allowance = new Allowance(
            baseline.Count, (long)Int128.Min((Int128)baseline.Count + slack, long.MaxValue), "baseline",
            $"If the cost is intended, {UpdateAdvice} {_path}.")
        {
            Basis = Invariant($"give or take {_tolerance * 100:0.###}%, for {key}"),
            Name = $"{Path.GetFileNameWithoutExtension(_path)}.{_name}",
            Before = baseline.Costs,
        };
        Verdict.Require(measured, allowance);
        return result.Measured >= baseline.Count - slack ? result : throw new BaselineException(
            $"The cost has fallen, so the baseline would hide a later rise.\n{Verdict.Figures(result, allowance)}\nIf the test still "
            + $"does all that it should, {UpdateAdvice} {_path}.");
    }

    private BudgetResult Record(Measurement measured, string key, string note)
    {
        BaselineFile.Record(_path, new Baseline(_name, key, measured.Result.Measured, Explanation.ToRecord(measured)));
        return measured.Result.WithNote(note);
    }
}
