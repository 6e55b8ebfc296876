using static System.FormattableString;

namespace PmcNet.Testing;

/// <summary>What one run of an action costs in steady state.</summary>
public sealed class BudgetResult
{
    private readonly long[] _sorted;

    internal BudgetResult(
        string eventName, CounterSource source, CountScope scope, IEnumerable<long> runs, int discarded, IReadOnlyList<string> notes)
    {
        (Event, Source, Scope, DiscardedRuns, Notes) = (eventName, source, scope, discarded, notes);
        _sorted = [.. runs.Order()];
    }

    /// <summary>The name of the event.</summary>
    public string Event { get; }

    /// <summary>The median of the undisturbed runs, less the cost of calling an empty action.</summary>
    public long Measured => _sorted[_sorted.Length / 2];

    /// <summary>The cost of the cheapest undisturbed run.</summary>
    public long Minimum => _sorted[0];

    /// <summary>The cost of the most expensive undisturbed run.</summary>
    public long Maximum => _sorted[^1];

    /// <summary>The number of undisturbed runs.</summary>
    public int Runs => _sorted.Length;

    /// <summary>The number of runs left out because a collection, the JIT or a shared counter disturbed them.</summary>
    public int DiscardedRuns { get; }

    /// <summary>The source of the counts.</summary>
    public CounterSource Source { get; }

    /// <summary><see cref="CountScope.AsyncFlow"/> if the action's work was followed to other threads.</summary>
    public CountScope Scope { get; }

    /// <summary>Remarks on the figure, such as a Debug build, coverage instrumentation or a newly recorded baseline.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>The cost that three runs in four do not exceed.</summary>
    internal long UpperQuartile => _sorted[_sorted.Length * 3 / 4];

    internal string Spread => Invariant($"median of {Runs} runs, ")
        + (Minimum == Maximum ? "all the same" : Invariant($"from {Minimum:N0} to {Maximum:N0}"))
        + (DiscardedRuns > 0 ? Invariant($"; {DiscardedRuns} more were disturbed") : "");

    internal string Provenance => Scope == CountScope.Thread ? $"{Source}, calling thread" : $"{Source}, all threads of the action's flow";

    /// <summary>The figure, its spread, its source and the notes.</summary>
    public override string ToString() => string.Join('\n', Notes.Prepend(Invariant($"{Measured:N0} {Event} ({Spread}; {Provenance})")));

    internal BudgetResult WithNote(string note) => new(Event, Source, Scope, _sorted, DiscardedRuns, [.. Notes, note]);
}

/// <summary>The costs of two actions, measured in the same steady state.</summary>
public sealed class BudgetComparison
{
    internal BudgetComparison(BudgetResult reference, BudgetResult candidate) => (Reference, Candidate) = (reference, candidate);

    /// <summary>The cost of the reference action.</summary>
    public BudgetResult Reference { get; }

    /// <summary>The cost of the action under test.</summary>
    public BudgetResult Candidate { get; }

    /// <summary>The candidate's cost divided by the reference's, or 1 if both are 0.</summary>
    public double Ratio => Candidate.Measured == Reference.Measured ? 1 : (double)Candidate.Measured / Reference.Measured;

    /// <summary>Both figures and their ratio.</summary>
    public override string ToString() =>
        Invariant($"{Candidate.Measured:N0} {Candidate.Event} against {Reference.Measured:N0}: a ratio of {Ratio:0.###}");
}
