namespace PmcNet.Instrumentation;

/// <summary>
/// Describes the record that a basic block writes each time it runs. The record's first word is the offset of this description, and the
/// others are the values of registers. The block's accesses follow the description, and then a <see cref="RecordedStep"/> for each
/// instruction.
/// </summary>
internal unsafe struct RecordedBlock
{
    /// <summary>The place in a record of the <see cref="CallContext"/>, if there is one.</summary>
    public const int ContextAt = 8;

    /// <summary>The sums over its steps.</summary>
    public uint Loads, Stores, Ticks;

    /// <summary>While this equals the model's epoch, the site is valid and all the accesses are plain.</summary>
    public int Epoch;

    public BranchSite* Site;

    /// <summary>The length of a record. Its last word holds the outcome of a conditional branch, or the target of an indirect one.</summary>
    public ushort RecordBytes;

    public byte AccessCount, Length;
    public Predicted Branch;
    public bool HasContext, IsIrregular;
    public ulong Address;
}

internal enum Predicted : byte
{
    Nothing, Outcome, Target,
}

/// <summary>An access to memory, or the fetch of a line of code. Its address is a word of the record plus an offset.</summary>
internal struct RecordedAccess
{
    /// <summary>
    /// The words that follow the first one of an irregular access. A gather has its mask and then its indices. A <c>rep</c>
    /// instruction has RSI, RDI and RCX as they were before it, and again as they were after it.
    /// </summary>
    public const int MaskAt = 8, IndicesAt = 40, RepeatBytes = 24;

    public long Offset;
    public ushort WordAt;

    /// <summary>64 less its size, which is that of one element unless the shape is plain.</summary>
    public short Room;

    public MemoryUse Use;

    /// <summary>The place of its instruction in the block.</summary>
    public byte Step;

    public AccessShape Shape;

    /// <summary>
    /// The logarithms of the number of lanes, in the low three bits, and of the scale, in the next two. The top bit is set if the mask
    /// has a bit for each lane, and clear if it is a vector.
    /// </summary>
    public byte Lanes;
}

/// <summary>One instruction of a block.</summary>
internal struct RecordedStep
{
    public ushort Offset, Ticks;
    public byte Loads, Stores;
}
