using PmcNet.Testing.Baselines;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Explaining;

/// <summary>Names what is known to move the cost of unchanged code, where a difference may be that.</summary>
internal static class Drift
{
    private const double Largest = 0.1;

    /// <summary>Null if the user's own methods have changed, or if the difference is too large.</summary>
    public static string? Explain(Baseline before, Baseline now, RunTree? run)
    {
        bool IsSame(string fact) => before.Numbers.TryGetValue(fact, out double then) && then == now.Numbers.GetValueOrDefault(fact, -1);
        if (run is null || !IsSame(Fact.Self) || !IsSame(Fact.SelfCalls) || Math.Abs(now.Count - before.Count) > Largest * before.Count)
            return null;

        return "Your own methods ran exactly as before, so the difference is in the libraries that they call. If neither those nor the "
            + "input changed: libraries keep caches and pools that earlier tests have filled"
            + (Luck.HashesAtRandom(run) ? "; hash codes differ in each process" : "")
            + (Compilation.IsTiered ? "; what the JIT inlines depends on what ran before, unless PmcDeterministic is set." : ".");
    }
}
