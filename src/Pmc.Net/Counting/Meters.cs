namespace PmcNet.Counting;

/// <summary>Makes the meters of the scopes that are wider than a thread.</summary>
internal static class Meters
{
    public static Meter BeyondThread(CountingThread thread, CountPlan plan) =>
        plan.Options.EffectiveTarget is not { } target ? FlowMeter.Create(plan, thread, FlowMeter.DefaultGrace)
        : AllThreadsMeter.IsNeeded(plan) ? AllThreadsMeter.Create(plan)
        : TargetMeter.Create(plan, target);
}
