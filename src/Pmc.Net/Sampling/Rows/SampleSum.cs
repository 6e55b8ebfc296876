using PmcNet.Counting;

namespace PmcNet.Sampling;

/// <summary>Adds up rows of one event set.</summary>
internal sealed class SampleSum(CountPlan plan)
{
    // A value that is missing for one of these reasons is in another row, so the total is still complete.
    public static readonly Reason InAnotherRow = Reason.Of(
        UnavailableCause.NotSupported,
        "The event is not told apart by thread or CPU here, so its value is in another row of the same interval.");

    public static readonly Reason InTheRemainder = Reason.Of(
        UnavailableCause.NotSupported,
        "Before Linux 6.12, a sample of an inherited event carries no other counts, so they are all in the remainder. "
        + "Sample one thread, or CPUs.");

    private readonly ValueSum[] _sums = new ValueSum[plan.Count];
    private readonly bool[] _isLevel = [.. plan.Counters.Select(counter => counter.Virtual?.IsLevel == true)];
    private readonly CounterValue[] _absent = new CounterValue[plan.Count];

    public long Rows { get; private set; }

    public void Add(ReadOnlySpan<CounterValue> values)
    {
        Rows++;
        for (int i = 0; i < values.Length; i++)
        {
            if (!values[i].HasValue && values[i].Details is var reason && (reason == InAnotherRow || reason == InTheRemainder))
            {
                _absent[i] = values[i];
                continue;
            }

            if (_isLevel[i])
                _sums[i] = default;
            _sums[i].Add(values[i]);
        }
    }

    public CounterValue Total(int index) =>
        _sums[index].IsEmpty ? _absent[index] : _sums[index].Total(plan.UsualSource(index));

    public CounterReading ToReading(long elapsedNanoseconds) =>
        new(plan, [.. Enumerable.Range(0, plan.Count).Select(Total)], elapsedNanoseconds);
}
