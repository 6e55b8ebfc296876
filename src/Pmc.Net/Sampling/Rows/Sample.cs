namespace PmcNet;

/// <summary>Receives one sample. Calls come one at a time, on the session's own thread.</summary>
public delegate void SampleCallback(in Sample sample);

/// <summary>Why a sample was made. Later releases may add members.</summary>
public enum SampleKind
{
    /// <summary>An interval has passed.</summary>
    Tick,

    /// <summary>The event has passed its threshold.</summary>
    Threshold,

    /// <summary>What a thread, a process or a command counted between its last sample and its end.</summary>
    Exit,

    /// <summary>What was counted between the last sample and the end of sampling.</summary>
    Stop,
}

/// <summary>Each event's count since the previous sample. Valid only during the callback; <see cref="ToRow"/> makes a copy.</summary>
public readonly ref struct Sample
{
    internal Sample(SampleRow row) => Row = row;

    /// <inheritdoc cref="SampleRow.Number"/>
    public long Number => Row.Number;

    /// <inheritdoc cref="SampleRow.Kind"/>
    public SampleKind Kind => Row.Kind;

    /// <inheritdoc cref="SampleRow.SetId"/>
    public int SetId => Row.SetId;

    /// <inheritdoc cref="SampleRow.Time"/>
    public long Time => Row.Time;

    /// <inheritdoc cref="SampleRow.ElapsedNanoseconds"/>
    public long ElapsedNanoseconds => Row.ElapsedNanoseconds;

    /// <inheritdoc cref="SampleRow.ProcessId"/>
    public int? ProcessId => Row.ProcessId;

    /// <inheritdoc cref="SampleRow.ThreadId"/>
    public int? ThreadId => Row.ThreadId;

    /// <inheritdoc cref="SampleRow.Cpu"/>
    public int? Cpu => Row.Cpu;

    /// <inheritdoc cref="SampleRow.Period"/>
    public long Period => Row.Period;

    /// <inheritdoc cref="SampleRow.InstructionPointer"/>
    public ulong InstructionPointer => Row.InstructionPointer;

    /// <inheritdoc cref="SampleRow.IsKernelMode"/>
    public bool IsKernelMode => Row.IsKernelMode;

    /// <inheritdoc cref="SampleRow.KernelFrames"/>
    public int KernelFrames => Row.KernelFrames;

    /// <summary>The stack trace: the instruction pointer, then return addresses. Empty unless CallChains is set.</summary>
    public ReadOnlySpan<ulong> CallChain => Row.Frames.AsSpan(0, Row.FrameCount);

    /// <summary>The name and unit of each value.</summary>
    public IReadOnlyList<CounterInfo> Events => Row.Counting.Counters;

    /// <summary>The number of values.</summary>
    public int Count => Row.Values.Length;

    internal SampleRow Row { get => field ?? throw new InvalidOperationException("Only a session makes samples."); }

    /// <inheritdoc cref="SampleRow.this[int]"/>
    public CounterValue this[int index] => Row[index];

    /// <inheritdoc cref="SampleRow.this[string]"/>
    public CounterValue this[string name] => Row[name];

    /// <summary>A copy that can be kept.</summary>
    public SampleRow ToRow() => Row.Copy();
}
