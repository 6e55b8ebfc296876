using static System.FormattableString;

namespace PmcNet.Testing.Baselines;

internal enum Outcome
{
    Passed,
    Fallen,
    Missing,
    Inconclusive,
    Exceeded,
}

/// <summary>What a later entry means beside an earlier one. It serves a test and its baseline, and two runs.</summary>
/// <param name="Outcome">The verdict.</param>
/// <param name="Reason">What the counts alone do not say, or null.</param>
internal sealed record Judgement(Outcome Outcome, string? Reason = null)
{
    /// <summary>The fact that rose, where the count did not.</summary>
    public string? Risen { get; init; }

    public static long SlackOf(Baseline before, double tolerance) =>
        Math.Max((long)(before.Count * tolerance), tolerance > 0 && before.Numbers.GetValueOrDefault(Fact.Bytes) > 0 ? 1 : 0);

    public static Judgement Of(Baseline before, Baseline now, double tolerance)
    {
        bool spansThreads = before.Texts.ContainsKey(Fact.Scope) || now.Texts.ContainsKey(Fact.Scope);
        long slack = SlackOf(before, tolerance);
        long luck = Luck.Between(before, now);
        Judgement counted = OfCounts(before, now with { Count = now.Count - luck }, slack, spansThreads);

        // Luck is an estimate, so it fails a count that matches only where it hides a clear rise.
        if (counted.Outcome != Outcome.Passed && OfCounts(before, now, slack, spansThreads) is { Outcome: Outcome.Passed } plain
            && (spansThreads || now.Count - luck - before.Count <= 2 * slack))
        {
            (counted, luck) = (plain, 0);
        }

        if (counted.Reason is null && Math.Abs(luck) > slack / 2)
        {
            counted = counted with
            {
                Reason = Invariant($"Of the difference, {luck:+#,0;-#,0} is not judged: addresses, hash codes and earlier tests ")
                    + "decide it, in the runtime's caches and stubs, in hash tables and in copies.",
            };
        }

        Judgement judged = counted.Outcome == Outcome.Exceeded ? counted : OfOtherFigures(before, now, tolerance, spansThreads) ?? counted;
        if (judged.Outcome is not (Outcome.Exceeded or Outcome.Fallen) || Conditions.Between(before, now) is not { Length: > 0 } changes)
            return judged;

        double Change(string fact) => before.Numbers.TryGetValue(fact, out double then) && now.Numbers.TryGetValue(fact, out double here)
            ? here - then
            : double.NaN;
        double leeway = slack + NoiseOf(before, now);
        bool isInCLibrary = judged.Risen is null && Math.Abs(now.Count - before.Count - Change(Fact.InCLibrary)) <= leeway + Math.Abs(luck);

        // Without a profile of both, nothing shows that the code has changed.
        bool ownCodeIsSame = !(Math.Abs(Change(Fact.Self)) > leeway || Math.Abs(Change(Fact.SelfCalls)) > (spansThreads ? 2 : 0));
        string[] causes = [.. changes
            .Where(change => change.Fact is Fact.Copy or Fact.CLibrary ? isInCLibrary || double.IsNaN(Change(Fact.Self)) : ownCodeIsSame)
            .Select(change => change.Text)];
        return causes.Length > 0
            ? new Judgement(
                Outcome.Inconclusive,
                $"The cost differs, but so does the machine, which can explain it: {string.Join("; ", causes)}. Your own methods do "
                + "as they did." + (causes.Length == 1 && changes.Any(change => change.Fact is Fact.Runtime or Fact.CLibrary)
                    ? " Use the same version everywhere, or record the baseline again."
                    : " Set PmcPinned in the test project, use the same versions everywhere, and record the baseline again."))
            : judged with
            {
                Reason = $"{judged.Reason} The machine differs too, though that does not explain it: ".TrimStart()
                    + $"{string.Join("; ", changes.Select(change => change.Text))}.",
            };
    }

    private static double NoiseOf(Baseline before, Baseline now) =>
        before.Numbers.GetValueOrDefault(Fact.Noise) + now.Numbers.GetValueOrDefault(Fact.Noise);

    private static Judgement OfCounts(Baseline before, Baseline now, long slack, bool spansThreads)
    {
        const double NoiseOnOneThread = 0.01, NoiseAcrossThreads = 0.1, LeastNoiseAcrossThreads = 1000;
        double distance = Math.Abs((double)now.Count - before.Count), noise = NoiseOf(before, now);
        if (distance <= slack)
            return new Judgement(Outcome.Passed);
        if (distance > slack + noise)
            return new Judgement(now.Count > before.Count ? Outcome.Exceeded : Outcome.Fallen);

        double usual =
            spansThreads ? Math.Max(before.Count * NoiseAcrossThreads, LeastNoiseAcrossThreads) : before.Count * NoiseOnOneThread;
        return noise <= usual
            ? new Judgement(
                Outcome.Passed, Invariant($"The difference of {distance:N0} is within the tolerance and the noise of {noise:N0}."))
            : new Judgement(
                Outcome.Inconclusive,
                Invariant($"The runs differ so much that the two figures could lie {noise:N0} apart by chance. ")
                + "Make the action do the same each time, or raise the tolerance.");
    }

    /// <summary>Sleeping, writing and allocating take few instructions, and much time.</summary>
    private static Judgement? OfOtherFigures(Baseline before, Baseline now, double tolerance, bool spansThreads)
    {
        (string Fact, string Name, double Least, double Share)[] rules =
        [
            (Fact.Timers, "Waits for a timer", 0, 0.5),
            (Fact.SystemCalls, "System calls", 0.5, spansThreads ? 0.3 : 0.1),
            (Fact.Bytes, "Allocated bytes", spansThreads ? 512 : 16, spansThreads ? 0.1 : 0.02),
        ];
        foreach (var (fact, name, least, share) in before.IsOfVersion1 ? [] : rules)
        {
            double? then = before.Numbers.TryGetValue(fact, out double known) ? known : fact == Fact.Timers ? 0 : null;
            if (then is not null && now.Numbers.TryGetValue(fact, out double here)
                && here - then > Math.Max(least, then.Value * Math.Max(share, tolerance)))
            {
                return new(Outcome.Exceeded, Invariant($"{name} rose from {then:#,0.##} to {here:#,0.##} a call.")) { Risen = fact };
            }
        }

        return null;
    }
}
