using PmcNet.Profiling.Symbols;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing.Explaining;

/// <summary>Says where an action's cost goes, and what has grown since its baseline, from an exact profile.</summary>
internal sealed class Explanation(RunTree run, CostSummary before, long excess)
{
    private const int Shown = 8, CallersShown = 4, StepsShown = 5;
    private const string Indent = "                ";

    private readonly TreeChange _change = new(run, before.Tree);
    private readonly OwnCount[] _own = run.OwnCounts();
    private readonly List<string> _lines = [];

    /// <summary>The lines for a failure's message. Each begins with a line break.</summary>
    public static string Of(Measurement measured, Allowance allowance)
    {
        if (measured.Tree is not { } run)
            return measured.ProfileFailure is { } failure ? $"\nThe methods cannot be listed. {failure}" : "";

        var explanation = new Explanation(run, allowance.Before, measured.Result.Measured - allowance.Nominal);
        explanation.Write(
            allowance.Name ?? WrittenNames.Of($"{measured.Workload.Method.DeclaringType?.Name}.{measured.Workload.Method.Name}"));
        return string.Concat(explanation._lines.Select(line => "\n" + line));
    }

    public static string OfSystemCalls(Measurement measured) => measured.Tree is not { SystemCalls: { Length: > 0 } sites } ? ""
        : "\nSystem calls in each call:"
            + string.Concat(sites.Take(Shown).Select(site => Invariant($"\n{site.PerCall,14:#,0.##}  {site.Place}")));

    private static string Calls(long then, long now) =>
        then == now ? Invariant($"{now:N0} {(now == 1 ? "call" : "calls")}, as before") : Invariant($"calls from {then:N0} to {now:N0}");

    private void Write(string name)
    {
        MethodCount[] methods = run.Methods();
        double total = methods.Sum(method => method.Count);
        if (before.HasCalls)
        {
            WriteOwnChanges();
        }
        else
        {
            WriteOwnCosts(total);
            WriteMethodChanges(methods);
        }

        _lines.Add("Costliest methods:");
        _lines.AddRange(
            methods.Take(Shown).Select(method => Invariant($"{method.Count,14:N0}  {100 * method.Count / total,5:F1}%  {method.Name}")));
        _lines.AddRange(run.Profile.Notes);
        _lines.Add(FlameGraphFile.Write(name, _change.WriteFlameGraph, isDifferential: before.Tree.Count > 0));
    }

    private void WriteOwnCosts(double total)
    {
        _lines.Add("Your costliest methods, each with the library code that it calls:");
        foreach (OwnCount own in _own.Take(Shown).Where((own, i) => i == 0 || own.Cost >= total / 100))
        {
            string? calls = own.Calls == 0 ? null : Invariant($"{own.Calls:N0} {(own.Calls == 1 ? "call" : "calls")}");
            WriteOwn(Invariant($"{own.Cost,14:N0}  {100 * own.Cost / total,5:F1}%"), own.Name, calls);
        }
    }

    /// <summary>Each instruction counts for the nearest of the user's methods above it, so the changes add up to the excess.</summary>
    private void WriteOwnChanges()
    {
        Dictionary<string, OwnCount> old = before.Own.DistinctBy(own => own.Name).ToDictionary(own => own.Name);
        Dictionary<string, OwnCount> now = _own.ToDictionary(own => own.Name);
        (OwnCount Then, OwnCount Now)[] pairs = [.. now.Keys.Union(old.Keys).Select(name =>
            (old.GetValueOrDefault(name) ?? new OwnCount(name, 0, 0, 0), now.GetValueOrDefault(name) ?? new OwnCount(name, 0, 0, 0)))];
        var changed = pairs.Select(pair => (pair.Then, pair.Now, By: pair.Now.Cost - pair.Then.Cost))
            .Where(pair => Math.Abs(pair.By) > Math.Max(excess / 100, 0)).OrderByDescending(pair => Math.Abs(pair.By)).Take(Shown)
            .OrderByDescending(pair => pair.By > 0).ThenBy(pair => pair.By > 0 && pair.Now.Name == RunTree.Outside).ToList();

        _lines.Add("Your methods that changed, each with the library code that it calls:");
        foreach (var (then, own, by) in changed)
        {
            string? calls = then.Calls + own.Calls == 0 ? null : Calls(then.Calls, own.Calls);
            WriteOwn(Invariant($"{by,14:+#,0;-#,0}"), own.Name, calls, showsPath: by > 0);
        }

        WriteRest(changed.Sum(pair => pair.By));

        // The less a caller costs in all, the nearer it is to the change.
        var callers = pairs
            .Where(pair => pair.Now.Total - pair.Then.Total > Math.Max(excess / 10, 0) && !changed.Exists(listed => listed.Now == pair.Now))
            .OrderBy(pair => pair.Now.Total).Take(CallersShown).ToList();
        if (callers.Count > 0)
            _lines.Add("Their callers, whose totals grew with them:");
        foreach (var (then, own) in callers)
        {
            string? place = _change.PathFrom(own.Name) is [var node, ..]
                ? run.PlaceOf(node, run.Children[node].OrderByDescending(child => run.Totals[child]).Select(run.NameOf).FirstOrDefault())
                : null;
            _lines.Add(Invariant($"{Indent}{own.Name}{(place is null ? "" : " at " + place)}: {own.Total - then.Total:+#,0} in all; ")
                + Calls(then.Calls, own.Calls));
        }
    }

    private void WriteOwn(string figure, string name, string? calls, bool showsPath = true)
    {
        List<int> path = _change.PathFrom(name);
        string[] steps = [.. path.Skip(name == RunTree.Outside ? 0 : 1).Select(run.NameOf)];
        string? place = path.Count > 0 && name != RunTree.Outside ? run.PlaceOf(path[0], steps.FirstOrDefault()) : null;
        _lines.Add($"{figure}  {name}{(place is null ? "" : " at " + place)}{(calls is null ? "" : "; " + calls)}");
        if (steps.Length > StepsShown)
            steps = [.. steps[..2], Invariant($"({steps.Length - 4} more)"), .. steps[^2..]];
        _lines.AddRange(steps.Where(_ => showsPath).Select(step => $"{Indent}> {step}"));
    }

    /// <summary>For a baseline of version 1, which knows only each method's own instructions.</summary>
    private void WriteMethodChanges(MethodCount[] methods)
    {
        if (before.Methods.Count == 0)
            return;

        // The baseline lists only the costliest methods, so an unlisted one may have cost as much as the last that is listed.
        long unlisted = before.Methods.Count >= CostSummary.MostMethods ? before.Methods.Min(method => method.Count) : 0;
        ILookup<string, long> old = before.Methods.ToLookup(method => WrittenNames.Of(method.Name), method => method.Count);
        var grown = methods
            .Select(method =>
                (method.Name, IsNew: !old.Contains(method.Name), By: method.Count - old[method.Name].DefaultIfEmpty(unlisted).Sum()))
            .Where(method => method.By > 0).OrderByDescending(method => method.By).Take(Shown).ToList();
        _lines.Add("Methods that grew (a baseline that is recorded again also names their callers):");
        _lines.AddRange(grown.Select(method => Invariant($"{method.By,14:+#,0}  {method.Name}")
            + (!method.IsNew ? "" : unlisted > 0 ? " (at least; it was not among the costliest)" : " (new)")));
        WriteRest(grown.Sum(method => method.By));
    }

    private void WriteRest(long listed)
    {
        if (listed != excess)
            _lines.Add(Invariant($"{excess - listed,14:+#,0;-#,0}  (other changes, and differences between runs)"));
    }
}
