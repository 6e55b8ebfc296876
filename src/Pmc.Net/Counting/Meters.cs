namespace PmcNet.Counting;

/// <summary>Gives each scope its meter.</summary>
internal static class Meters
{
    /// <summary>The meter for one region. Disposing of it gives it back.</summary>
    public static Meter ForRegion(CountingThread thread, string events, CountOptions options)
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
