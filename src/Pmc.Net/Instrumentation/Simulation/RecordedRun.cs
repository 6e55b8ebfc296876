using System.Runtime.InteropServices;

namespace PmcNet.Instrumentation;

/// <summary>
/// Describes a run: consecutive instructions, on past conditional branches that are not taken. Each time it executes, it writes one
/// record, which has the offset of the <see cref="RunExit"/> that was taken, and then values of registers. The run's events follow this
/// description, and then its steps.
/// </summary>
internal struct RecordedRun
{
    /// <summary>The place in a record of the <see cref="CallContext"/>, if there is one.</summary>
    public const int ContextAt = 8;

    public ulong Address;
    public int EventCount;
    public bool HasContext;
}

/// <summary>One way in which a run can end.</summary>
internal struct RunExit
{
    /// <summary>The code that replays its records: its own, or else <see cref="ReplayCode.Leave"/>.</summary>
    public ulong Code;

    /// <summary>How far after it the description of its run lies, and the length of its records.</summary>
    public ushort ToRun, RecordBytes;

    /// <summary>The number of instructions up to it.</summary>
    public byte Length;

    /// <summary>The last of them is a conditional branch that is taken.</summary>
    public bool IsTaken;

    /// <summary>How often it has been replayed without code of its own.</summary>
    public byte Replays;
}

internal enum EventKind : byte
{
    Access, Fetch, ConditionalBranch, IndirectBranch,
}

/// <summary>Something that the model must see. The address of an access is a word of the record plus an offset.</summary>
[StructLayout(LayoutKind.Explicit)]
internal struct RecordedEvent
{
    /// <summary>
    /// The words that follow the first one of an irregular access. A gather has its mask and then its indices. A <c>rep</c>
    /// instruction has RSI, RDI and RCX as they were before it, and again as they were after it.
    /// </summary>
    public const int MaskAt = 8, IndicesAt = 40, RepeatBytes = 24;

    /// <summary>For a fetch, the address of the line, and for a branch, its own.</summary>
    [FieldOffset(0)]
    public long Offset;

    /// <summary>0 if the address is the offset alone. For an indirect branch, the word is its target.</summary>
    [FieldOffset(8)]
    public ushort WordAt;

    /// <summary>The size of the access, or of one element unless the shape is plain.</summary>
    [FieldOffset(14)]
    public byte Size;

    [FieldOffset(10)]
    public EventKind Kind;

    [FieldOffset(11)]
    public MemoryUse Use;

    [FieldOffset(12)]
    public AccessShape Shape;

    /// <summary>The place of its instruction in the run.</summary>
    [FieldOffset(13)]
    public byte Step;

    /// <summary>
    /// The logarithms of the number of lanes, in the low three bits, and of the scale, in the next two. The top bit is set if the mask
    /// has a bit for each lane, and clear if it is a vector. For a <c>rep</c> instruction, it is 0 for RSI and 1 for RDI.
    /// </summary>
    [FieldOffset(15)]
    public byte Lanes;

    /// <summary>For a fetch or a branch, the number that <see cref="FirstTouch"/> gave it last. It may be out of date.</summary>
    [FieldOffset(14)]
    public ushort Number;
}

/// <summary>Where an instruction of a run begins, and the sums over those before it. A last step stands for the run's end.</summary>
internal struct RecordedStep
{
    public uint Ticks;
    public ushort Offset;
    public byte Loads, Stores;
}
