using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Measuring;

/// <summary>A result, with the context needed to judge and explain it.</summary>
/// <param name="Result">The figures.</param>
/// <param name="Build">How the action was built.</param>
/// <param name="Workload">The action, which can be run again to explain them.</param>
/// <param name="CountsInstructions">The event is instructions, which an exact profile can attribute to methods.</param>
/// <param name="Timers">How often each call waits for a timer.</param>
internal sealed record Measurement(BudgetResult Result, BuildTraits Build, Workload Workload, bool CountsInstructions, double Timers)
{
    private bool _isProfiled;

    /// <summary>Where the instructions go. The action is run again for it, the first time that it is asked for.</summary>
    public RunTree? Tree
    {
        get
        {
            if (_isProfiled || !CountsInstructions)
                return field;

            _isProfiled = true;
            ProfiledRun? run = ProfiledRun.Of(Workload, Result.Scope, callsDiffer: Result.Minimum != Result.Maximum, out string? failure);
            ProfileFailure = failure;
            return field = run is null ? null : new RunTree(run, new OwnCode(Workload.Method.Module.Assembly));
        }
    }

    /// <summary>Why there is no <see cref="Tree"/>, or null.</summary>
    public string? ProfileFailure { get; private set; }
}
