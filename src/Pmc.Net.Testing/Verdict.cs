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
}

internal static class Verdict
{
    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

    public static void Require(Measurement measured, Allowance allowance)
    {
        BudgetResult result = measured.Result;
        if (result.UpperQuartile <= allowance.Limit)
            return;

        string figures = Figures(result, allowance);
        if (measured.Build.Coverage is not null)
        {
            throw new BudgetInconclusiveException(
                $"The cost is over the {allowance.Noun}, but not all of it is the code's own.\n{figures}");
        }

        if (result.Measured <= allowance.Limit)
        {
            throw new BudgetInconclusiveException(
                $"The runs differ, and lie on both sides of the {allowance.Noun}. "
                + $"Make the action do the same each time, or allow for its spread.\n{figures}");
        }

        throw new BudgetExceededException(
            $"The {allowance.Noun} for {result.Event} is exceeded.\n{figures}{Explanation.Of(measured, allowance)}\nFind what "
            + $"grew, and make it cheaper. {allowance.Advice}",
            result,
            allowance.Limit);
    }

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
        foreach (string note in result.Notes)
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
