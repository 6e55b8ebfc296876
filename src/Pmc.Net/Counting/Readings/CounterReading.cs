using System.Collections;
using PmcNet.Counting;

namespace PmcNet;

/// <summary>The values of one region, in the order in which the events were typed. It prints as a table.</summary>
public sealed partial class CounterReading : IReadOnlyList<CounterValue>
{
    private readonly CounterValue[] _values;

    internal CounterReading(CountPlan plan, CounterValue[] values, long elapsedNanoseconds)
    {
        Plan = plan;
        _values = values;
        ElapsedNanoseconds = elapsedNanoseconds;
    }

    /// <summary>The number of values.</summary>
    public int Count => _values.Length;

    /// <summary>The name and unit of each value.</summary>
    public IReadOnlyList<CounterInfo> Events => Plan.Counters;

    /// <summary>The wall-clock time of the region, less its pauses.</summary>
    public TimeSpan Elapsed => TimeSpan.FromTicks(ElapsedNanoseconds / 100);

    internal long ElapsedNanoseconds { get; }

    internal CountPlan Plan { get; }

    /// <summary>The value at this position.</summary>
    public CounterValue this[int index] =>
        (uint)index < (uint)Count
            ? _values[index]
            : throw new ArgumentOutOfRangeException(nameof(index), index, $"The reading has {Count} values.");

    /// <summary>The value of the event with this name, as it was typed.</summary>
    /// <exception cref="KeyNotFoundException">No such event was counted.</exception>
    public CounterValue this[string name] => _values[Plan.IndexOf(name)];

    /// <summary>Enumerates the values.</summary>
    public IEnumerator<CounterValue> GetEnumerator() => ((IEnumerable<CounterValue>)_values).GetEnumerator();

    /// <summary>A table like that of <c>perf stat</c>, with derived figures and the reason for each missing value.</summary>
    public override string ToString() => ReadingTable.Format(this);

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
