using PmcNet.Testing.Baselines;

namespace PmcNet.Testing.Explaining;

/// <summary>Names what is known to move the cost of unchanged code, where a difference may be that.</summary>
internal static class Drift
{
    private const double Largest = 0.1;

    private static readonly (string[] Marks, string Cause)[] Causes =
    [
        (["System.Marvin.", "System.HashCode.", "RuntimeHelpers.GetHashCode", "object.GetHashCode", "ConditionalWeakTable"],
            "hash codes differ in each process, and so do the collisions in its tables"),
    ];

    /// <summary>Null if the user's own methods have changed, or if the difference is too large.</summary>
    public static string? Explain(Baseline before, Baseline now, RunTree? run)
    {
        bool IsSame(string fact) => before.Numbers.TryGetValue(fact, out double then) && then == now.Numbers.GetValueOrDefault(fact, -1);
        if (run is null || !IsSame(Fact.Self) || !IsSame(Fact.SelfCalls) || Math.Abs(now.Count - before.Count) > Largest * before.Count)
            return null;

        IEnumerable<string> causes = Causes
            .Where(known => run.Frames.Any(frame => known.Marks.Any(mark => frame.Name.Contains(mark, StringComparison.Ordinal))))
            .Select(known => known.Cause).Append("libraries keep caches and pools that earlier tests have filled");
        return "Your own methods ran exactly as before, so the difference is in the libraries that they call. If neither those nor "
            + $"the input changed: {string.Join("; ", causes)}.";
    }
}
