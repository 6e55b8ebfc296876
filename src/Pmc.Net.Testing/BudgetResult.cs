using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing;

/// <summary>What one run of an action costs in steady state.</summary>
public sealed class BudgetResult
{
    internal BudgetResult(string eventName, CounterSource source, CountScope scope, Figures figures, IReadOnlyList<string> notes) =>
        (Event, Source, Scope, Figures, Notes) = (eventName, source, scope, figures, notes);

    /// <summary>The name of the event.</summary>
    public string Event { get; }

    /// <summary>
    /// The mean of the undisturbed runs, less the cost of calling an empty action. For an event that the machine moves, such as real
    /// cycles, it is their median. Instrumented and simulated counts have the allocator's refills at a flat rate, and none of the
    /// scheduler's work.
    /// </summary>
    public long Measured => Figures.Measured;

    /// <summary>The cost of the cheapest undisturbed run.</summary>
    public long Minimum => Figures.Minimum;

    /// <summary>The cost of the most expensive undisturbed run.</summary>
    public long Maximum => Figures.Maximum;

    /// <summary>The number of undisturbed runs.</summary>
    public int Runs => Figures.Calls;

    /// <summary>The number of runs left out because a collection, the JIT or a shared counter disturbed them.</summary>
    public int DiscardedRuns => Figures.Discarded;

    /// <summary>The source of the counts.</summary>
    public CounterSource Source { get; }

    /// <summary>The threads that were counted: the caller, those that the action's work was followed to, or all.</summary>
    public CountScope Scope { get; }

    /// <summary>Remarks on the figure, such as a Debug build, waiting or a newly recorded baseline.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal Figures Figures { get; }

    /// <summary>What was simulated, or null.</summary>
    internal SimulationOptions? Machine { get; init; }

    internal string Spread => Invariant($"{(Figures.UpperQuartile is null ? "mean" : "median")} of {Runs:N0} runs, ")
        + (Minimum == Maximum ? "all the same" : Invariant($"the cheapest {Minimum:N0} and the dearest {Maximum:N0}"))
        + (DiscardedRuns > 0 ? Invariant($"; {DiscardedRuns} more were disturbed") : "");

    internal string Provenance => $"{Source}{(Machine is null ? "" : $", estimated with {Machine.Name}")}, " + Scope switch
    {
        CountScope.Thread => "calling thread",
        CountScope.AsyncFlow => "all threads of the action's flow",
        _ => "all threads of the process",
    };

    /// <summary>The figure, its spread, its source and the notes.</summary>
    public override string ToString() => string.Join('\n', Notes.Prepend(
        Invariant($"{Measured:N0} {Event} ({Spread}; {Provenance}{(Figures.Omitted is null ? "" : "; left out: " + Figures.Omitted)})")));

    internal BudgetResult WithNote(string note) => new(Event, Source, Scope, Figures, [.. Notes, note]) { Machine = Machine };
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
        Invariant($"{Candidate.Measured:N0} {Candidate.Event} against {Reference.Measured:N0}: a ratio of {Ratio:0.###}")
        + (Candidate.Machine is null ? "" : " (estimated, simulated)");
}
