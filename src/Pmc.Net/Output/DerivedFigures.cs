using System.Globalization;

namespace PmcNet.Output;

/// <summary>The remark beside a value in a table, such as its instructions per cycle.</summary>
internal static class DerivedFigures
{
    public static string? Of(CounterReading reading, int index)
    {
        (string Divisor, double Factor, string Format)? rule = reading.Events[index].Requested.CanonicalName switch
        {
            "instructions" => ("cycles", 1, "0.00' insn per cycle'"),
            "cycles" => ("task-clock", 1, "0.000' GHz'"),
            "branch-misses" => ("branches", 100, "0.00'% of all branches'"),
            "cache-misses" => ("cache-references", 100, "0.00'% of all cache refs'"),
            _ => null,
        };
        int other = reading.Events.ToList().FindIndex(counter => counter.Requested.CanonicalName == rule?.Divisor);
        return rule is var (_, factor, format) && other >= 0 && IsUsable(reading[index]) && IsUsable(reading[other]) && reading[other].Value != 0
            ? (factor * reading[index].Value / reading[other].Value).ToString(format, CultureInfo.InvariantCulture)
            : null;
    }

    private static bool IsUsable(CounterValue value) => value.Status is CounterStatus.Exact or CounterStatus.Scaled;
}
