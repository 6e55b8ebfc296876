namespace PmcNet;

public sealed partial record CountOptions
{
    /// <summary>Other processes or threads, CPUs, cgroups or a command, to count in place of a <see cref="Scope"/>.</summary>
    public CountTarget? Target { get; init; }

    /// <summary>The target, with <see cref="CountScope.Process"/> as one. Null for the calling thread and for a flow.</summary>
    internal CountTarget? EffectiveTarget => (Scope, Target) switch
    {
        (CountScope.Thread, _) => Target,
        (_, not null) => throw new ArgumentException($"The options name both the scope {Scope} and the target {Target}. Set only one."),
        _ => Scope == CountScope.Process ? CountTarget.OwnProcess : null,
    };

    internal bool IsCallingThread => Scope == CountScope.Thread && Target is null;

    /// <summary>The thread is counted for a flow, which itself reads what belongs to no thread, such as the wall clock.</summary>
    internal bool IsVisit { get; init; }
}
