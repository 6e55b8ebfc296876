using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What the simulation needs to know of an instruction: its class and its accesses to memory.</summary>
internal struct Effects
{
    /// <summary>The accesses, in their order.</summary>
    public MemoryOperand First, Second;

    public int Count;
    public InstructionClass Class;

    /// <summary>One of its register fields holds the number 11, though that may be a vector register's.</summary>
    public bool MayNameR11;

    /// <summary>A bit for each general register that it may write, other than by moving RSP by a known amount.</summary>
    public int Written, StackChange;

    // The fields of its REX, VEX or EVEX prefix. The mask is the number of a K register, or 0.
    public Encoding64 Encoding;
    public bool IsWide, Broadcasts;
    public byte MandatoryPrefix, HighRegister, HighIndex, HighBase, ExtraRegister, VectorBytes, Mask;
}

/// <summary>One access. Its address is that of the segment + base + index * scale + displacement.</summary>
internal struct MemoryOperand
{
    public long Displacement;

    /// <summary>In bytes. Unless the shape is plain, it is the size of one element.</summary>
    public int Size;

    public Reg64 Base, Index;
    public byte Scale;
    public Prefix Segment;
    public bool HasShortAddress;
    public MemoryUse Use;
    public AccessShape Shape;

    /// <summary>For a masked move or a gather: the number of elements, and the vector register of a gather's indices.</summary>
    public byte Lanes, IndexVector;
}

internal enum Encoding64 : byte
{
    Legacy, Vex, Evex,
}

internal enum MemoryUse : byte
{
    Load, Store,

    /// <summary>A load and a store of one place.</summary>
    Modify,
    Prefetch,

    /// <summary>The address is only computed, as by <c>lea</c> or a long <c>nop</c>.</summary>
    None,

    /// <summary>The reading of a line of code.</summary>
    Fetch,
}

internal enum AccessShape : byte
{
    Plain,

    /// <summary>A move of only the elements that a mask selects.</summary>
    Masked,

    /// <summary>A gather or a scatter, by the size of its indices.</summary>
    DwordIndexed, QwordIndexed,

    /// <summary>A string instruction with a <c>rep</c> prefix.</summary>
    Repeated,
}

internal enum OperandSize : byte
{
    /// <summary>16, 32 or 64 bytes, as the vector prefix says; and parts of that.</summary>
    Vector, Half, Quarter, Eighth,
    Byte, Word, Dword, Qword, Tword, Xmm, Ymm,

    /// <summary>4 bytes, or 2 with the operand-size prefix, or 8 with the W bit.</summary>
    Operand,

    /// <summary>8 bytes, or 2 with the operand-size prefix.</summary>
    Stack,

    /// <summary>These depend on the W bit, and take the second size if it is set.</summary>
    ByteOrDword, WordOrQword, DwordOrQword, QwordOrXmm, HalfOrVector,

    /// <summary>The operand of <c>movddup</c>: 8 bytes in a 16-byte vector, and otherwise all of it.</summary>
    Duplicated,

    /// <summary>A vector that is compressed or expanded, whose displacement counts in elements of 4 or 8 bytes, or of 1 or 2.</summary>
    PackedLarge, PackedSmall,

    /// <summary>Saved registers, which are taken to be 255 bytes.</summary>
    State,
}

/// <summary>The general register that an instruction writes, by the field that names it.</summary>
internal enum Destination : byte
{
    Unknown, None, Middle, Operand, InOpcode, Rax,
}

/// <summary>Instructions that take about equally long.</summary>
internal enum InstructionClass : byte
{
    Simple, Vector, Multiply, FloatingPoint, Conditional, Transfer, Divide, FloatingDivide, Locked, Slow, SystemCall,
}
