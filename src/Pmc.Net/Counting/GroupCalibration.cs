using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Measures the library's own share in a <see cref="CounterGroup"/>'s regions.</summary>
internal static class GroupCalibration
{
    /// <summary>The overhead of an empty region with Stop(span), and the extra with Stop(array). Null if unknown.</summary>
    public static long[][]? Of(CounterGroup group) => Calibration.Remembered(group.Counters, typeof(CounterGroup), () =>
    {
        CountPlan plan = group.Counters.Plan;
        var values = new CounterValue[group.Count];
        if (Calibration.Least(plan, () => EmptyRegion(group, values)) is not { } ofSpan
            || Calibration.Least(plan, () => EmptyRegionIntoArray(group, values)) is not { } ofArray)
        {
            return null;
        }

        for (int i = 0; i < plan.Count; i++)
            (ofSpan[i], ofArray[i]) = ofSpan[i] * ofArray[i] == 0 ? (0, 0) : (ofSpan[i], ofArray[i] - ofSpan[i]);
        return [ofSpan, ofArray];
    });

    [MethodImpl(CalibratedPath.Fixed)]
    private static CounterValue[] EmptyRegion(CounterGroup group, CounterValue[] array)
    {
        Span<CounterValue> values = array;
        group.Start();
        group.Stop(values);
        return array;
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static CounterValue[] EmptyRegionIntoArray(CounterGroup group, CounterValue[] values)
    {
        group.Start();
        group.Stop(values);
        return values;
    }
}
