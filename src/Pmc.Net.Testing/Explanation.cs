using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;
using PmcNet.Profiling;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing;

/// <summary>The instructions that one method executes in one run.</summary>
internal sealed record MethodCount(string Name, long Count);

/// <summary>Says where an action's instructions go, from an exact profile of one more run.</summary>
internal static class Explanation
{
    private const int Shown = 8, Recorded = 40, Attempts = 3;

    public static IReadOnlyList<MethodCount> MethodsToRecord(Measurement measured) => [.. Methods(measured, out _).Take(Recorded)];

    /// <summary>The lines for a failure's message. Each begins with a line break.</summary>
    public static string Of(Measurement measured, IReadOnlyList<MethodCount> before)
    {
        MethodCount[] methods = Methods(measured, out string? remark);
        double listed = methods.Sum(method => method.Count);
        bool isFlow = measured.Result.Scope != CountScope.Thread, isPartial = isFlow && listed < measured.Result.Measured;
        double total = isPartial ? measured.Result.Measured : listed;
        List<string> lines = [];
        if (before.Count > 0 && methods.Length > 0)
        {
            // The baseline lists only the costliest methods, so an unlisted one may have cost as much as the last that is listed.
            long unlisted = before.Count >= Recorded ? before.Min(method => method.Count) : 0;
            ILookup<string, long> old = before.ToLookup(method => method.Name, method => method.Count);
            var grown = methods.Select(method =>
                (method.Name, IsNew: !old.Contains(method.Name), By: method.Count - old[method.Name].DefaultIfEmpty(unlisted).Sum()));
            lines.Add("Methods that grew:");
            lines.AddRange(grown.Where(method => method.By > 0).OrderByDescending(method => method.By).Take(Shown)
                .Select(method => Invariant($"{method.By,14:+#,0}  {method.Name}")
                    + (!method.IsNew ? "" : unlisted > 0 ? " (at least; it was not among the costliest)" : " (new)")));
        }

        if (methods.Length > 0)
            lines.Add(isFlow ? "Costliest methods, on the calling thread alone:" : "Costliest methods:");
        lines.AddRange(
            methods.Take(Shown).Select(method => Invariant($"{method.Count,14:N0}  {100 * method.Count / total,5:F1}%  {method.Name}")));
        if (methods.Length > 0 && isPartial)
        {
            lines.Add(Invariant($"{total - listed,14:N0}  {100 * (total - listed) / total,5:F1}%  [other threads]"));
            lines.Add("For the methods of other threads, use Profiler.Start with the scope Process.");
        }

        return string.Concat(lines.Append(remark).OfType<string>().Select(line => "\n" + line));
    }

    private static MethodCount[] Methods(Measurement measured, out string? remark)
    {
        remark = null;
        if (!measured.CountsInstructions)
            return [];

        try
        {
            // A garbage collection during the run would add the collector's methods, so such a run is repeated.
            Profile profile = Run(measured.Workload);
            bool IsDisturbed() => measured.Result.Scope == CountScope.Thread && profile.Total > measured.Result.Maximum * 1.01 + 100;
            for (int attempt = 1; attempt < Attempts && IsDisturbed(); attempt++)
                profile = Run(measured.Workload);

            remark = profile.Notes.Count > 0 ? string.Join('\n', profile.Notes) : null;
            return [.. profile.Methods.Where(method => !IsOurs(method)).GroupBy(method => method.Name, method => method.Self)
                .Select(method => new MethodCount(method.Key, method.Sum())).OrderByDescending(method => method.Count)];
        }
        catch (Exception e) when (e is PmcException or InvalidOperationException)
        {
            remark = $"The methods cannot be listed. {e.Message}";
            return [];
        }
    }

    // A NativeAOT program is one module, whose symbols begin with their assembly's name.
    private static bool IsOurs(MethodCost method) =>
        method.Module == "Pmc.Net.Testing" || method.Name.StartsWith("Pmc_Net_Testing_PmcNet_", StringComparison.Ordinal);

    [MethodImpl(CalibratedPath.Fixed)]
    private static Profile Run(Workload workload)
    {
        workload.SetUp();
        using ProfileSession session = Profiler.StartExact();
        workload.Invoke();
        Profile profile = session.Stop();
        workload.Finish()?.GetAwaiter().GetResult();
        return profile;
    }
}
