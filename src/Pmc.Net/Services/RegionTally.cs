using System.Numerics;
using PmcNet.Counting;

namespace PmcNet.Services;

/// <summary>Accumulates one named region from many threads, in fixed memory and with no lock.</summary>
internal sealed class RegionTally
{
    // 128 bytes, since some CPUs fetch cache lines in pairs.
    private const int WordsApart = 16;
    private const int CallsWord = 0, FirstEventWord = 1, SumWord = 0, ScaledWord = 1, MissedWord = 2, WordsEach = 3;

    private static readonly int Stripes = (int)BitOperations.RoundUpToPowerOf2((uint)Math.Clamp(Environment.ProcessorCount * 2, 1, 16));

    private readonly CountPlan _plan;
    private readonly int _stride;

    // The words that every call writes, once for each stripe of threads, so that cores seldom write the same line.
    private readonly long[] _striped;
    private readonly Spread[] _spreads;

    public RegionTally(string name, CountPlan plan)
    {
        (Name, _plan) = (name, plan);
        _stride = (FirstEventWord + plan.Count * WordsEach + 2 * WordsApart - 1) / WordsApart * WordsApart;
        _striped = new long[_stride * Stripes];
        _spreads = [.. plan.Counters.Select(_ => new Spread())];
    }

    public string Name { get; }

    public long Calls => Total(CallsWord);

    public static int CurrentStripe => Environment.CurrentManagedThreadId & (Stripes - 1);

    /// <summary>Counts a call, and returns how many came before it in its stripe.</summary>
    public long AddCall(int stripe) => Interlocked.Increment(ref _striped[stripe * _stride + CallsWord]) - 1;

    public void Add(int stripe, ReadOnlySpan<CounterValue> values)
    {
        for (int i = 0; i < values.Length; i++)
        {
            ref readonly CounterValue value = ref values[i];
            int word = stripe * _stride + FirstEventWord + i * WordsEach;
            if (value.Status is not (CounterStatus.Exact or CounterStatus.Scaled or CounterStatus.Estimated))
            {
                _spreads[i].NoteMiss(value.ReasonId);
                Interlocked.Increment(ref _striped[word + MissedWord]);
                continue;
            }

            if (value.Status == CounterStatus.Scaled)
                Interlocked.Increment(ref _striped[word + ScaledWord]);
            if (value.Value != 0)
                Interlocked.Add(ref _striped[word + SumWord], value.Value);
            _spreads[i].Add(value.Value);
        }
    }

    public RegionSummary Summarize() => new(Name, Calls, [.. Enumerable.Range(0, _plan.Count).Select(Summarize)], _plan.IndexOf);

    public EventSummary Summarize(int index)
    {
        Spread spread = _spreads[index];
        int word = FirstEventWord + index * WordsEach;

        // The buckets are written last and read first, so whatever they hold lies between the extremes.
        long[] buckets = [.. Volatile.Read(ref spread.Counts) ?? []];
        return new EventSummary(_plan.Counters[index], buckets, Volatile.Read(ref spread.Minimum), Volatile.Read(ref spread.Maximum))
        {
            Sum = Total(word + SumWord),
            Scaled = Total(word + ScaledWord),
            IsEstimated = _plan.UsualSource(index) == CounterSource.Simulated,
            Missed = Total(word + MissedWord),
            Reason = Reason.WithId(spread.LastMiss)?.Text,
        };
    }

    private long Total(int word)
    {
        long total = 0;
        for (; word < _striped.Length; word += _stride)
            total += Volatile.Read(ref _striped[word]);
        return total;
    }

    private sealed class Spread
    {
        public long Minimum = long.MaxValue, Maximum = long.MinValue;
        public int LastMiss;

        // Made at the first value, since an event that the machine lacks never needs it.
        public long[]? Counts;

        public void NoteMiss(int reason)
        {
            if (LastMiss != reason)
                LastMiss = reason;
        }

        public void Add(long value)
        {
            for (long seen = Minimum; value < seen; seen = Volatile.Read(ref Minimum))
                Interlocked.CompareExchange(ref Minimum, value, seen);
            for (long seen = Maximum; value > seen; seen = Volatile.Read(ref Maximum))
                Interlocked.CompareExchange(ref Maximum, value, seen);

            if (Counts is null)
                Interlocked.CompareExchange(ref Counts, new long[Buckets.Count], null);
            Interlocked.Increment(ref Counts[Buckets.IndexOf(value)]);
        }
    }
}
