using PmcNet.Profiling.Recording;
using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Measuring;

/// <summary>A result, with the context needed to judge and explain it.</summary>
/// <param name="Result">The figures.</param>
/// <param name="Build">How the action was built.</param>
/// <param name="Workload">The action, which can be run again to explain them.</param>
/// <param name="Profiled">The event, if an exact profile can attribute it to methods.</param>
/// <param name="Timers">How often each call waits for a timer.</param>
internal sealed record Measurement(BudgetResult Result, BuildTraits Build, Workload Workload, ExactEvent? Profiled, double Timers)
{
    private bool _isProfiled;

    /// <summary>The event's canonical name.</summary>
    public string Event { get; init; } = ExactEvent.Instructions.Name;

    public bool CountsInstructions => Event == ExactEvent.Instructions.Name;

    /// <summary>Where the cost goes. The action is run again for it, the first time that it is asked for.</summary>
    public RunTree? Tree
    {
        get
        {
            if (_isProfiled || Profiled is null)
                return field;

            _isProfiled = true;
            bool callsDiffer = Result.Minimum != Result.Maximum;
            ProfiledRun? run = ProfiledRun.Of(Workload, Profiled, Result.Scope, callsDiffer, out string? failure);
            ProfileFailure = failure;
            return field = run is null ? null : new RunTree(run, new OwnCode(Workload.Method.Module.Assembly));
        }
    }

    /// <summary>Why there is no <see cref="Tree"/>, or null.</summary>
    public string? ProfileFailure { get; private set; }
}
