using PmcNet.Counting;
using PmcNet.Sampling;

namespace PmcNet;

/// <summary>A <see cref="Sample"/> that can be kept.</summary>
public sealed class SampleRow
{
    internal SampleRow(SamplingPlan plan, int setId) =>
        (Plan, SetId, Values) = (plan, setId, new CounterValue[plan.Sets[setId].Counting.Count]);

    /// <summary>The sample's sequence number in the session, from 1.</summary>
    public long Number { get; internal set; }

    /// <summary>Why the sample was taken.</summary>
    public SampleKind Kind { get; internal set; }

    /// <summary>The position of its event set among those given, from 0.</summary>
    public int SetId { get; }

    /// <summary>When it was taken, in nanoseconds of <c>CLOCK_MONOTONIC</c>, which <c>Stopwatch</c> reads too.</summary>
    public long Time { get; internal set; }

    /// <summary>The wall-clock time that its values cover.</summary>
    public long ElapsedNanoseconds { get; internal set; }

    /// <summary>The process id, or null if the values do not belong to a single process.</summary>
    public int? ProcessId { get; internal set; }

    /// <summary>The kernel's thread id, or null if the values do not belong to a single thread.</summary>
    public int? ThreadId { get; internal set; }

    /// <summary>The CPU that it was taken on, or null if it belongs to none.</summary>
    public int? Cpu { get; internal set; }

    /// <summary>
    /// The events that a <see cref="SampleKind.Threshold"/> sample stands for, which is its weight in a profile; otherwise 0.
    /// </summary>
    public long Period { get; internal set; }

    /// <summary>The code address of a <see cref="SampleKind.Threshold"/> sample; otherwise 0.</summary>
    public ulong InstructionPointer { get; internal set; }

    /// <summary>Whether <see cref="InstructionPointer"/> is a kernel address.</summary>
    public bool IsKernelMode { get; internal set; }

    /// <summary>The number of kernel frames at the start of <see cref="CallChain"/>.</summary>
    public int KernelFrames { get; internal set; }

    /// <summary>The stack trace: the instruction pointer, then return addresses. Empty unless CallChains is set.</summary>
    public ReadOnlyMemory<ulong> CallChain => Frames.AsMemory(0, FrameCount);

    /// <summary>The name and unit of each value.</summary>
    public IReadOnlyList<CounterInfo> Events => Counting.Counters;

    /// <summary>The number of values.</summary>
    public int Count => Values.Length;

    internal SamplingPlan Plan { get; }

    internal CountPlan Counting => Plan.Sets[SetId].Counting;

    internal CounterValue[] Values { get; private set; }

    internal ulong[] Frames { get; private set; } = [];

    internal int FrameCount { get; set; }

    /// <summary>Whether this is a remainder at the session's end. These are few, so they are kept even beyond Capacity.</summary>
    internal bool IsFinal { get; set; }

    /// <summary>The value at this position.</summary>
    public CounterValue this[int index] =>
        (uint)index < (uint)Count
            ? Values[index]
            : throw new ArgumentOutOfRangeException(nameof(index), index, $"The sample has {Count} values.");

    /// <summary>The value of the event with this name, as it was typed but without <c>:ebs=</c>.</summary>
    /// <exception cref="KeyNotFoundException">The sample's set has no such event.</exception>
    public CounterValue this[string name] => Values[Counting.IndexOf(name)];

    /// <summary>The values as a reading, which has their metrics and prints as a table.</summary>
    public CounterReading ToReading() => new(Counting, Values, ElapsedNanoseconds);

    /// <summary>Room for a call chain, in the row that a session reuses.</summary>
    internal Span<ulong> ReserveFrames(int count) => Frames.Length >= count ? Frames : Frames = new ulong[Math.Max(count, 256)];

    internal SampleRow Copy()
    {
        var copy = (SampleRow)MemberwiseClone();
        (copy.Values, copy.Frames) = ([.. Values], Frames[..FrameCount]);
        return copy;
    }
}
