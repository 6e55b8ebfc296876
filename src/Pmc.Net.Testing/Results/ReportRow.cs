using PmcNet.Testing.Baselines;
using PmcNet.Testing.Explaining;
using static System.FormattableString;

namespace PmcNet.Testing.Results;

/// <summary>One budget in a report.</summary>
/// <param name="Name">Its name, with its key if two budgets differ only in that.</param>
/// <param name="Now">Its result, or null if it is only in the earlier run.</param>
/// <param name="Before">What that is compared with: its baseline, or its earlier result.</param>
/// <param name="Outcome">The verdict.</param>
/// <param name="Reason">What the figures do not say.</param>
internal sealed record ReportRow(string Name, Baseline? Now, Baseline? Before, Outcome Outcome, string? Reason)
{
    private const int MethodsShown = 5;

    /// <summary>The verdict in a word or two.</summary>
    public required string Word { get; init; }

    /// <summary>The earlier figure, or else the budget.</summary>
    public long? Against { get; init; }

    public string Event => (Now ?? Before)!.Texts.GetValueOrDefault(Fact.Event, "instructions");

    public long? Count => IsMeasured(Now) ? Now!.Count : null;

    public string Change => Count is { } count && Against is { } against && count != against
        ? (count > against ? "+" : "-")
            + (against == 0 ? Figure(count) : Invariant($"{100.0 * Math.Abs(count - against) / against:#,0.0#}%"))
        : "";

    /// <summary>A result without figures is of a budget that could not be measured.</summary>
    public static bool IsMeasured(Baseline? result) => result is { IsOfVersion1: false };

    public static string Figure(long? count) => count is null ? "" : Invariant($"{count:N0}");

    /// <summary>The user's methods that grew most or, with nothing to compare with, that cost most.</summary>
    public IEnumerable<(string Figure, string Method)> Methods()
    {
        IReadOnlyList<OwnCount> now = Outcome == Outcome.Exceeded ? Now?.Costs.Own ?? [] : [];
        ILookup<string, long>? before =
            Before is { Costs.HasCalls: true } ? Before.Costs.Own.ToLookup(own => own.Name, own => own.Cost) : null;
        var grown = now.Select(own => (By: own.Cost - (before?[own.Name].Sum() ?? 0), own.Name)).OrderByDescending(own => own.By).ToList();
        return grown.Where(own => own.By > Math.Max(grown[0].By / 100, 0)).Take(MethodsShown)
            .Select(own => (before is null ? Figure(own.By) : "+" + Figure(own.By), own.Name));
    }
}
