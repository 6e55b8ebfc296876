using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>One record of a ring, as words. The first is its header.</summary>
internal readonly ref struct Record(ReadOnlySpan<ulong> words)
{
    public ReadOnlySpan<ulong> Words { get; } = words;

    public PerfRecordType Type => (PerfRecordType)(uint)Words[0];

    public int Misc => (ushort)(Words[0] >> 32);
}

/// <summary>The optional fields that an event's samples have.</summary>
/// <param name="HasPeriod">The event samples by frequency.</param>
/// <param name="Counters">The number of events whose counts come with each sample, which may be 0.</param>
/// <param name="WordsPerCounter">2 where the kernel adds a count of lost records to each, else 1.</param>
/// <param name="HasCallChain">Call chains were asked for.</param>
internal readonly record struct SampleLayout(bool HasPeriod, int Counters, int WordsPerCounter, bool HasCallChain)
{
    /// <summary>A tracepoint's own fields follow the call chain.</summary>
    public bool HasRawData { get; init; }

    /// <summary>So many bytes of the user's stack come last, after the registers that unwind it.</summary>
    public int UserStackBytes { get; init; }

    /// <summary>What all of our events ask for, so that any record's time and source can be found without knowing its event.</summary>
    public const PerfSampleFields Common = PerfSampleFields.Identifier | PerfSampleFields.Ip | PerfSampleFields.Tid
        | PerfSampleFields.Time | PerfSampleFields.StreamId | PerfSampleFields.Cpu;

    // A software event with a fixed period must not ask for its period: the kernel would then sample every occurrence.
    public PerfSampleFields Fields => Common | (HasPeriod ? PerfSampleFields.Period : 0)
        | (Counters > 0 ? PerfSampleFields.Read : 0) | (HasCallChain ? PerfSampleFields.Callchain : 0)
        | (HasRawData ? PerfSampleFields.Raw : 0) | (UserStackBytes > 0 ? PerfSampleFields.UserRegisters | PerfSampleFields.UserStack : 0);
}

/// <summary>A sample's fields. Its spans lie in the record.</summary>
internal ref struct SampleRecord
{
    public ulong InstructionPointer;
    public int ProcessId, ThreadId, Cpu;
    public long Time, Period, TimeRunning;
    public bool IsKernelMode;

    /// <summary>The running totals, <see cref="SampleLayout.WordsPerCounter"/> apart.</summary>
    public ReadOnlySpan<ulong> Counts;

    /// <summary>With the kernel's context markers.</summary>
    public ReadOnlySpan<ulong> CallChain;
}
