using PmcNet.Profiling;
using PmcNet.Profiling.Symbols;
using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Baselines;

/// <summary>
/// The part of a difference that addresses decide. The runtime's caches of casts, generic virtual methods and reflection are hash tables
/// that all code shares, its stubs change with what other callers did, and a copy's path depends on its alignment. More calls of those are
/// the code's doing. A dearer call is not.
/// </summary>
internal static class Luck
{
    private const int MostForAlignment = 16;

    private static readonly string[] Caches =
    [
        "System.Runtime.CompilerServices.CastHelpers.IsInstanceOfAny", "System.Runtime.CompilerServices.CastHelpers.IsInstance_Helper",
        "System.Runtime.CompilerServices.CastHelpers.ChkCastAny", "System.Runtime.CompilerServices.CastHelpers.ChkCast_Helper",
        "System.Runtime.CompilerServices.CastHelpers.StelemRef_Helper", "System.Runtime.CompilerServices.VirtualDispatchHelpers.",
        "System.RuntimeType.IsAssignableFrom", "System.RuntimeType.RuntimeTypeCache.MemberInfoCache<T>.Add",
    ];

    private static readonly string[] Copies =
        ["System.SpanHelpers.Memmove", "System.SpanHelpers.ClearWithoutReferences", "System.Buffer.Memmove"];

    public static Baseline AddFacts(Baseline entry, RunTree run)
    {
        (long InCaches, long CacheCalls, long InCopies, long CopyCalls, long InStubs, long Calls) sums = default;
        bool[] isCounted = new bool[run.Nodes.Length];
        for (int i = 0; i < isCounted.Length; i++)
        {
            StackNode node = run.Nodes[i];
            bool Is(string[] names) => Array.Exists(names, name => run.NameOf(i).StartsWith(name, StringComparison.Ordinal));
            if (isCounted[i] = node.Parent != StackTree.Root && isCounted[node.Parent])
                continue;

            if (isCounted[i] = Is(Caches))
                (sums.InCaches, sums.CacheCalls) = (sums.InCaches + run.Totals[i], sums.CacheCalls + node.Calls);
            else if (isCounted[i] = Is(Copies))
                (sums.InCopies, sums.CopyCalls) = (sums.InCopies + run.Totals[i], sums.CopyCalls + node.Calls);
            else if (run.NameOf(i) == ProcessSymbols.Stub)
                sums.InStubs += node.Self;
            else
                sums.Calls += node.Calls;
        }

        Baseline With(Baseline to, string costFact, long cost, string callsFact, long calls) =>
            calls == 0 || cost == 0 ? to : to.With(costFact, cost).With(callsFact, calls);
        entry = With(entry, Fact.InCaches, sums.InCaches, Fact.CacheCalls, sums.CacheCalls);
        entry = With(entry, Fact.InCopies, sums.InCopies, Fact.CopyCalls, sums.CopyCalls);
        return With(entry, Fact.InStubs, sums.InStubs, Fact.Calls, sums.Calls);
    }

    /// <summary>Luck could hide a regression, so even a count that matches is worth the time of a profile.</summary>
    public static bool CouldMatter(Baseline before) =>
        before.Count > 10_000 && before.Numbers.GetValueOrDefault(Fact.InCaches) > before.Count / 200;

    public static long Between(Baseline before, Baseline now)
    {
        double Of(string costFact, string callsFact) =>
            before.Numbers.TryGetValue(costFact, out double then) && before.Numbers.TryGetValue(callsFact, out double called) && called > 0
                && now.Numbers.TryGetValue(costFact, out double cost) && now.Numbers.TryGetValue(callsFact, out double calls)
                && Math.Abs(calls - called) <= called / 10
                ? cost - then * calls / called
                : 0;

        double alignment = MostForAlignment * before.Numbers.GetValueOrDefault(Fact.CopyCalls);
        double copying = Of(Fact.InCopies, Fact.CopyCalls), slight = Math.Min(alignment, Math.Max(MostForAlignment, before.Count / 100));
        return (long)Math.Round(
            Of(Fact.InCaches, Fact.CacheCalls) + Of(Fact.InStubs, Fact.Calls) + (Math.Abs(copying) <= slight ? copying : 0));
    }
}
