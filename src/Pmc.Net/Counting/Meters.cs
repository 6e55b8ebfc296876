namespace PmcNet.Counting;

/// <summary>Makes the meters of the scopes that are wider than a thread.</summary>
internal static class Meters
{
    public static Meter BeyondThread(CountingThread thread, CountPlan plan) =>
        plan.Options.EffectiveTarget is { } target
            ? TargetMeter.Create(plan, target)
            : FlowMeter.Create(plan, thread, FlowMeter.DefaultGrace);
}
