using System.Runtime.CompilerServices;
using PmcNet.Events;

namespace PmcNet.Counting;

/// <summary>Measures the <see cref="Window"/> by running empty regions through the very methods that users call.</summary>
internal static class Calibration
{
    // The least of several, since an interrupt or a first call can only add.
    private const int Repeats = 4;

    [ThreadStatic]
    private static bool t_running;

    public static bool IsRunning => t_running;

    /// <summary>Only counts that repeat exactly can be corrected; cycles and misses cannot.</summary>
    public static bool AppliesTo(RequestedEvent requested) => requested.CanonicalName is "instructions" or "branches";

    /// <summary>Whether some of the library's own instructions are sure to be in this event's count.</summary>
    public static bool IsNeeded(ThreadSet set, int index) =>
        set.Counters.Plan.Counters[index].IsCalibrated && set.Counters.Bindings[index].Unavailable is null;

    /// <summary>Fills in the <see cref="ThreadSet.Overhead"/> of a cached set.</summary>
    public static void OfRegions(ThreadSet set) => set.Overhead = Remembered(set, forGroup: false, () =>
    {
        CountPlan plan = set.Counters.Plan;
        long[]? Cost(Edge edge) => Least(plan, () => [.. EmptyRegion(plan.Set.Text, plan.Options, edge)]);
        if (Cost(Edge.Stop) is not { } stop || Cost(Edge.Pause) is not { } pause || Cost(Edge.BeforeRead) is not { } read
            || Cost(Edge.Dispose) is not { } dispose || Cost(Edge.Resume) is not { } resumed || Cost(Edge.AfterRead) is not { } afterRead)
        {
            return null;
        }

        // Start's share is counted with the edge that closes, so the other ways in cost what they take more than it.
        for (int i = 0; i < plan.Count; i++)
        {
            // An event that lacked a counter for any of these is left uncorrected, and says so.
            if (stop[i] * pause[i] * read[i] == 0 || dispose[i] * resumed[i] * afterRead[i] == 0)
                stop[i] = pause[i] = read[i] = dispose[i] = resumed[i] = afterRead[i] = 0;
            resumed[i] -= pause[i] + stop[i];
            afterRead[i] -= read[i] + stop[i];
        }

        return [new long[plan.Count], resumed, afterRead, stop, pause, read, dispose];
    });

    /// <summary>What an empty region of this group reads into a span, and what more into an array. Null if that is unknown.</summary>
    public static long[][]? OfGroup(CounterGroup group) => Remembered(group.Set, forGroup: true, () =>
    {
        CountPlan plan = group.Set.Counters.Plan;
        var values = new CounterValue[group.Count];
        if (Least(plan, () => EmptyRegion(group, values)) is not { } ofSpan
            || Least(plan, () => EmptyRegionIntoArray(group, values)) is not { } ofArray)
        {
            return null;
        }

        for (int i = 0; i < plan.Count; i++)
            (ofSpan[i], ofArray[i]) = ofSpan[i] * ofArray[i] == 0 ? (0, 0) : (ofSpan[i], ofArray[i] - ofSpan[i]);
        return [ofSpan, ofArray];
    });

    private static long[][]? Remembered(ThreadSet set, bool forGroup, Func<long[][]?> measure)
    {
        CountPlan plan = set.Counters.Plan;
        if (!Enumerable.Range(0, plan.Count).Any(i => IsNeeded(set, i)))
            return null;

        var key = new CalibrationKey(set.Layout, set.ReadsInUserSpace, set.Instrumented is not null, forGroup);
        if (plan.Calibrations.TryGetValue(key, out long[][]? costs))
            return costs;

        if (set.Instrumented is not null)
            Window.Compile(forGroup ? typeof(CounterGroup) : typeof(CountRegion));

        t_running = true;
        try
        {
            set.Owner.RunAside(() => costs = measure());
        }
        finally
        {
            t_running = false;
        }

        long[]? ofStop = costs?[forGroup ? 0 : (int)Edge.Stop];
        if (ofStop is not null && !Enumerable.Range(0, plan.Count).Any(i => ofStop[i] == 0 && IsNeeded(set, i)))
            plan.Calibrations[key] = costs!;
        return costs;
    }

    /// <summary>Null if no event could be calibrated, as when all of them are multiplexed.</summary>
    private static long[]? Least(CountPlan plan, Func<CounterValue[]> emptyRegion)
    {
        long[] least = new long[plan.Count];
        bool[] known = new bool[plan.Count];
        for (int repeat = 0; repeat < Repeats; repeat++)
        {
            CounterValue[] values = emptyRegion();
            for (int i = 0; i < least.Length; i++)
            {
                if (AppliesTo(plan.Set.Events[i]) && values[i].Status == CounterStatus.Exact && (!known[i] || values[i].Raw < least[i]))
                    (least[i], known[i]) = (values[i].Raw, true);
            }
        }

        return Array.IndexOf(known, true) >= 0 ? least : null;
    }

    [MethodImpl(Window.Fixed)]
    private static CounterValue[] EmptyRegion(CounterGroup group, CounterValue[] array)
    {
        Span<CounterValue> values = array;
        group.Start();
        group.Stop(values);
        return array;
    }

    [MethodImpl(Window.Fixed)]
    private static CounterValue[] EmptyRegionIntoArray(CounterGroup group, CounterValue[] values)
    {
        group.Start();
        group.Stop(values);
        return values;
    }

    [MethodImpl(Window.Fixed)]
    private static CounterReading EmptyRegion(string events, CountOptions options, Edge edge)
    {
        // Each case starts its own region, so that no test of the edge lies inside it.
        CountRegion region;
        switch (edge)
        {
            case Edge.Stop:
                region = Pmc.StartCount(events, options);
                return KeepCall(region.StopCount());
            case Edge.Pause:
                (region = Pmc.StartCount(events, options)).Pause();
                return KeepCall(region.StopCount());
            case Edge.Dispose:
                (region = Pmc.StartCount(events, options)).Dispose();
                return KeepCall(region.StopCount());
            case Edge.Resume:
                (region = Pmc.StartCount(events, options)).Pause();
                region.Resume();
                return KeepCall(region.StopCount());
            case Edge.BeforeRead:
                CounterReading soFar = (region = Pmc.StartCount(events, options)).Read();
                region.Dispose();
                return soFar;
            default:
                (region = Pmc.StartCount(events, options)).Read();
                return KeepCall(region.StopCount());
        }
    }

    /// <summary>Keeps the stop from becoming a tail call, which would put this method's epilogue inside the region.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static CounterReading KeepCall(CounterReading reading) => reading;
}

/// <summary>The overhead depends on the way in which the counters are read, not on the thread.</summary>
internal sealed record CalibrationKey(GroupLayout Layout, bool ReadsInUserSpace, bool IsInstrumented, bool ForGroup);
