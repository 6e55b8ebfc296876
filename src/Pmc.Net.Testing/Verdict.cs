using System.Globalization;
using System.Text;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing;

/// <summary>The limit that a cost is compared with.</summary>
/// <param name="Nominal">The budget or baseline.</param>
/// <param name="Limit">The most that passes.</param>
/// <param name="Noun">The word for it in messages.</param>
/// <param name="Advice">What to do if the new cost is intended.</param>
internal sealed record Allowance(long Nominal, long Limit, string Noun, string Advice)
{
    /// <summary>Where the figure comes from.</summary>
    public string? Basis { get; init; }

    /// <summary>The baseline's name, after that of its file.</summary>
    public string? Name { get; init; }

    /// <summary>What the methods cost when the baseline was recorded.</summary>
    public CostSummary Before { get; init; } = CostSummary.None;

    /// <summary>How uncertain the limit is, if it was itself measured.</summary>
    public long Noise { get; init; }

    /// <summary>What else bears on the difference.</summary>
    public IReadOnlyList<string> Remarks { get; init; } = [];
}

internal static class Verdict
{
    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

    public static void Require(Measurement measured, Allowance allowance)
    {
        BudgetResult result = measured.Result;
        if ((result.Figures.UpperQuartile ?? result.Measured) <= allowance.Limit)
            return;

        if (measured.Build.Coverage is not null)
        {
            throw new BudgetInconclusiveException(
                $"The cost is over the {allowance.Noun}, but not all of it is the code's own.\n{Figures(result, allowance)}");
        }

        // Noise is no excuse if even the cheapest run is over.
        long least = Math.Max(result.Measured - result.Figures.Noise, result.Scope == CountScope.Thread ? result.Minimum : 0);
        if (least - allowance.Noise <= allowance.Limit)
        {
            throw new BudgetInconclusiveException(
                $"The runs differ, and lie on both sides of the {allowance.Noun}. "
                + $"Make the action do the same each time, or allow for its spread.\n{Figures(result, allowance)}");
        }

        throw Exceeded(measured, allowance);
    }

    public static BudgetExceededException Exceeded(Measurement measured, Allowance allowance) => new(
        $"The {allowance.Noun} for {measured.Result.Event} is exceeded.\n{Figures(measured.Result, allowance)}"
        + $"{Explanation.Of(measured, allowance)}\nFind what grew, and make it cheaper. {allowance.Advice}",
        measured.Result,
        allowance.Limit);

    /// <summary>The count is within the baseline, and another of its figures is not.</summary>
    public static BudgetExceededException Rose(Measurement measured, Allowance allowance, string what, bool listsSystemCalls) => new(
        $"The baseline is exceeded, though not by {measured.Result.Event}. {what}\n{Figures(measured.Result, allowance)}"
        + $"{(listsSystemCalls ? Explanation.OfSystemCalls(measured) : Explanation.Of(measured, allowance))}\n{allowance.Advice}",
        measured.Result,
        allowance.Limit);

    public static string Figures(BudgetResult result, Allowance allowance)
    {
        long excess = result.Measured - allowance.Nominal;
        var text = new StringBuilder();
        text.Append(
            Invariant, $"  {allowance.Noun + ":",-10}{allowance.Nominal:N0}{(allowance.Basis is null ? "" : $" ({allowance.Basis})")}\n");
        text.Append(Invariant, $"  measured: {result.Measured:N0} ({result.Spread})\n");
        text.Append(Invariant, $"  {(excess >= 0 ? "excess:" : "saving:"),-10}{Math.Abs(excess):N0}");
        if (allowance.Nominal > 0)
            text.Append(Invariant, $" ({100.0 * Math.Abs(excess) / allowance.Nominal:#,0.0#}%)");
        text.Append(Invariant, $"\n  source:   {result.Provenance}");
        if (result.Figures.Omitted is { } omitted)
            text.Append(Invariant, $"\n  left out: {omitted}");
        foreach (string note in result.Notes.Concat(allowance.Remarks))
            text.Append(Invariant, $"\n  note:     {note}");
        if (Compilation.UsesProfiles && result.Source != CounterSource.Module)
        {
            text.Append(
                "\n  note:     Dynamic PGO is on, which moves counts by up to a tenth from one process to the next. "
                + "Set TieredPGO to false.");
        }

        return text.ToString();
    }
}
