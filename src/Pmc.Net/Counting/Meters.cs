using PmcNet.Counting.Scopes;

namespace PmcNet.Counting;

/// <summary>Gives each scope its meter.</summary>
internal static class Meters
{
    /// <summary>The meter for one region. Disposing of it gives it back.</summary>
    public static Meter ForRegion(CountingThread thread, string events, CountOptions options) =>
        options.IsCallingThread ? ForThread(thread, events, options) : BeyondThread(thread, CountingHost.PlanFor(events, options));

    /// <summary>The meter of a flow, the process or a target.</summary>
    public static Meter BeyondThread(CountingThread thread, CountPlan plan) =>
        plan.Options.EffectiveTarget is { } target
            ? TargetMeter.Create(plan, target)
            : FlowMeter.Create(plan, thread, FlowMeter.DefaultGrace);

    public static ThreadMeter ForThread(CountingThread thread, string events, CountOptions options)
    {
        if (ThreadMeter.Rent(thread, events, options) is { } warm)
            return Checked(warm);

        ThreadSet set = thread.OpenCached(CountingHost.PlanFor(events, options));
        set.Counters.ThrowIfAsked();
        Calibration.OfRegions(set);
        return ThreadMeter.Rent(set);
    }

    private static ThreadMeter Checked(ThreadMeter meter)
    {
        meter.Set.Counters.ThrowIfAsked();
        return meter;
    }
}
