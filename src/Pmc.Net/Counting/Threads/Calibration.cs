using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Measures the <see cref="CalibratedPath"/> by running empty regions through the very methods that users call.</summary>
internal static unsafe class Calibration
{
    // Take the minimum of several runs, because an interrupt or a first call can only add to the count.
    private const int Repeats = 4;

    [ThreadStatic]
    private static bool t_running;

    public static bool IsRunning => t_running;

    /// <summary>Whether the event counts the library's own instructions, which must then be subtracted.</summary>
    public static bool IsNeeded(ThreadCounters counters, int index) =>
        counters.Plan.Counters[index].IsCalibrated && counters.Bindings[index].Unavailable is null;

    /// <summary>Fills in the <see cref="ThreadCounters.Overhead"/> of counters in a thread's cache.</summary>
    public static void OfRegions(ThreadCounters counters) => counters.Overhead = Remembered(counters, typeof(CountRegion), () =>
    {
        CountPlan plan = counters.Plan;
        long[]? Cost(Edge edge) => Least(plan, () => [.. EmptyRegion(plan.Set.Text, plan.Options, edge)]);
        if (Cost(Edge.Stop) is not { } stop || Cost(Edge.Pause) is not { } pause || Cost(Edge.BeforeRead) is not { } read
            || Cost(Edge.Dispose) is not { } dispose || Cost(Edge.Resume) is not { } resumed || Cost(Edge.AfterRead) is not { } afterRead)
        {
            return null;
        }

        // Start's cost is included in each closing edge, so Resume and AfterRead are charged only their excess over Start.
        for (int i = 0; i < plan.Count; i++)
        {
            // If any measurement of an event is missing, leave the event uncorrected. Its values then carry a note.
            if (stop[i] * pause[i] * read[i] == 0 || dispose[i] * resumed[i] * afterRead[i] == 0)
                stop[i] = pause[i] = read[i] = dispose[i] = resumed[i] = afterRead[i] = 0;
            resumed[i] -= pause[i] + stop[i];
            afterRead[i] -= read[i] + stop[i];
        }

        return [new long[plan.Count], resumed, afterRead, stop, pause, read, dispose];
    });

    /// <summary>Returns the cached calibration for this plan and way of reading, and measures it if there is none.</summary>
    /// <param name="counters">The counters that the empty regions use.</param>
    /// <param name="api">The public type whose methods they call.</param>
    /// <param name="measure">Gives the costs of each event, at each <see cref="Edge"/> or for each form of a group's stop.</param>
    public static long[][]? Remembered(
        ThreadCounters counters, [DynamicallyAccessedMembers(CalibratedPath.Methods)] Type api, Func<long[][]?> measure)
    {
        CountPlan plan = counters.Plan;
        if (counters.Instrumented?.Simulates != true && !Enumerable.Range(0, plan.Count).Any(i => IsNeeded(counters, i)))
            return null;

        var key = new CalibrationKey(counters.Layout, counters.ReadsInUserSpace, counters.Instrumented is not null, api);
        if (plan.Calibrations.TryGetValue(key, out long[][]? costs))
            return costs;

        if (counters.Instrumented is not null)
            CalibratedPath.Compile(api);

        t_running = true;
        try
        {
            counters.Owner.RunAside(() => costs = measure());
        }
        finally
        {
            t_running = false;
        }

        long[]? ofStop = costs?[api == typeof(CountRegion) ? (int)Edge.Stop : 0];
        if (ofStop is not null && !Enumerable.Range(0, plan.Count).Any(i => ofStop[i] == 0 && IsNeeded(counters, i)))
            plan.Calibrations[key] = costs!;
        return costs;
    }

    /// <summary>Each event's minimum over several empty regions. Null if none was exact, as when all are multiplexed.</summary>
    public static long[]? Least(CountPlan plan, Func<CounterValue[]> emptyRegion)
    {
        long[] least = new long[plan.Count];
        bool[] known = new bool[plan.Count];
        for (int repeat = 0; repeat < Repeats; repeat++)
        {
            CounterValue[] values = emptyRegion();
            for (int i = 0; i < least.Length; i++)
            {
                bool repeats = values[i].Status == (plan.Set.Events[i].RepeatsExactly ? CounterStatus.Exact : CounterStatus.Estimated);
                if (repeats && (!known[i] || values[i].Raw < least[i]))
                    (least[i], known[i]) = (values[i].Raw, true);
            }
        }

        return Array.IndexOf(known, true) >= 0 ? least : null;
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static CounterReading EmptyRegion(string events, CountOptions options, Edge edge)
    {
        // Each case starts its own region, so that the switch is not counted.
        CountRegion region;
        switch (edge)
        {
            case Edge.Stop:
                region = CountRegion.Start(events, options, null);
                return KeepCall(region.StopCount());
            case Edge.Pause:
                (region = CountRegion.Start(events, options, null)).Pause();
                return KeepCall(region.StopCount());
            case Edge.Dispose:
                (region = CountRegion.Start(events, options, null)).Dispose();
                return KeepCall(region.StopCount());
            case Edge.Resume:
                (region = CountRegion.Start(events, options, null)).Pause();
                region.Resume();
                return KeepCall(region.StopCount());
            case Edge.BeforeRead:
                CounterReading soFar = (region = CountRegion.Start(events, options, null)).Read();
                region.Dispose();
                return soFar;
            default:
                (region = CountRegion.Start(events, options, null)).Read();
                return KeepCall(region.StopCount());
        }
    }

    /// <summary>Keeps the stop from becoming a tail call, which would put this method's epilogue inside the region.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static CounterReading KeepCall(CounterReading reading) => reading;
}
