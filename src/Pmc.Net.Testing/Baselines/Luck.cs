using PmcNet.Profiling;
using PmcNet.Profiling.Symbols;
using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Baselines;

/// <summary>
/// The part of a difference that addresses decide. The runtime's caches of casts, generic virtual methods and reflection are hash tables
/// that all code shares, its stubs change with what other callers did, hash codes collide by chance, and a copy's path depends on its
/// alignment. More calls of those are the code's doing. A dearer call is not.
/// </summary>
internal static class Luck
{
    private const int MostForAlignment = 16;
    private const double MostForCollisions = 0.05;

    private static readonly string[] Caches =
    [
        "System.Runtime.CompilerServices.CastHelpers.IsInstanceOfAny", "System.Runtime.CompilerServices.CastHelpers.IsInstance_Helper",
        "System.Runtime.CompilerServices.CastHelpers.ChkCastAny", "System.Runtime.CompilerServices.CastHelpers.ChkCast_Helper",
        "System.Runtime.CompilerServices.CastHelpers.StelemRef_Helper", "System.Runtime.CompilerServices.VirtualDispatchHelpers.",
        "System.RuntimeType.IsAssignableFrom", "System.RuntimeType.RuntimeTypeCache.MemberInfoCache<T>.Add",
    ];

    private static readonly string[] Copies =
        ["System.SpanHelpers.Memmove", "System.SpanHelpers.ClearWithoutReferences", "System.Buffer.Memmove"];

    private static readonly string[] RandomHashes =
        ["System.Marvin.", "System.HashCode.", "RuntimeHelpers.GetHashCode", "object.GetHashCode", "RuntimeType.GetHashCode"];

    private static readonly string[] Probes =
        [".Find", ".AddIfNotPresent(", ".TryInsert(", ".TryAddInternal(", ".TryGetValue", "Hashtable.get_Item("];

    /// <summary>Whether the run makes hash codes that differ in each process.</summary>
    public static bool HashesAtRandom(RunTree run) =>
        run.Frames.Any(frame => Array.Exists(RandomHashes, name => frame.Name.Contains(name, StringComparison.Ordinal)));

    public static Baseline AddFacts(Baseline entry, RunTree run)
    {
        Dictionary<string, long> sums = [];
        void Add(string fact, long amount) => sums[fact] = sums.GetValueOrDefault(fact) + amount;
        (bool[] isCounted, bool hashesAtRandom) = (new bool[run.Nodes.Length], HashesAtRandom(run));
        for (int i = 0; i < isCounted.Length; i++)
        {
            (StackNode node, string name) = (run.Nodes[i], run.NameOf(i));
            bool Is(string[] names) => Array.Exists(names, known => name.Contains(known, StringComparison.Ordinal));
            if (isCounted[i] = node.Parent != StackTree.Root && isCounted[node.Parent])
                continue;

            bool isProbe = hashesAtRandom && name.StartsWith("System.Collections.", StringComparison.Ordinal) && Is(Probes);
            var (cost, calls) = Is(Caches) ? (Fact.InCaches, Fact.CacheCalls)
                : Is(Copies) ? (Fact.InCopies, Fact.CopyCalls)
                : isProbe ? (Fact.InTables, Fact.TableCalls)
                : (name == ProcessSymbols.Stub ? Fact.InStubs : name == ProcessSymbols.WriteBarrier ? Fact.InBarrier : null, Fact.Calls);
            isCounted[i] = cost is Fact.InCaches or Fact.InCopies;
            Add(calls, node.Calls);
            if (cost is not null)
                Add(cost, isCounted[i] ? run.Totals[i] : node.Self);
        }

        return sums.Where(sum => sum.Value > 0).Aggregate(entry, (with, sum) => with.With(sum.Key, sum.Value));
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

        // A poor hash function costs far more than chance does.
        double probing = Of(Fact.InTables, Fact.TableCalls);
        double luck = Of(Fact.InCaches, Fact.CacheCalls) + Of(Fact.InStubs, Fact.Calls) + (Math.Abs(copying) <= slight ? copying : 0)
            + (Math.Abs(probing) <= before.Count * MostForCollisions ? probing : 0);

        // The barrier's path depends on the ages of objects. More writes would also add instructions outside it.
        double barrier =
            before.Numbers.TryGetValue(Fact.InBarrier, out double was) && now.Numbers.TryGetValue(Fact.InBarrier, out double here)
            ? here - was
            : 0;
        return (long)Math.Round(luck + (Math.Abs(now.Count - before.Count - luck - barrier) <= Math.Abs(barrier) / 10 ? barrier : 0));
    }
}
