using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What the translator needs to know of one x86-64 instruction. The rest is copied unread.</summary>
internal struct Instruction
{
    /// <summary>For a direct branch or a RIP-relative operand, the distance from its end. For <c>ret</c>, the bytes popped.</summary>
    public int Displacement;

    /// <summary>Where it begins in the trace's source.</summary>
    public ushort Start;

    public byte Length;
    public ControlFlow Flow;
    public FlagsEffect Flags;
    public byte Opcode;

    /// <summary>Where its ModRM byte lies, or 0.</summary>
    public byte ModRmAt;

    /// <summary>Where the byte with the B bit lies, if <see cref="BaseBit"/> says that there is one.</summary>
    public byte BaseBitAt;

    public BaseBit BaseBit;

    /// <summary>The low three bits of the register that a VEX, XOP or EVEX prefix names; otherwise 0.</summary>
    public byte VexRegister;

    /// <summary>Where the legacy prefixes and REX end.</summary>
    public byte PrefixLength;

    /// <summary>0 for the one-byte opcodes, 1 for those after 0F, 2 for 0F 38 and so on.</summary>
    public byte Map;

    /// <summary>The last F2 or F3 prefix, or 0.</summary>
    public byte Repeat;

    public Prefix Segment;
    public Condition Condition;
    public bool HasShortAddress, HasShortOperand, HasVectorPrefix, IsRipRelative, IsLoadAddress, IsInterrupt;

    /// <summary>Its ModRM byte names a place in memory.</summary>
    public bool HasAddress;

    /// <summary>It can be decoded, but not run from another address.</summary>
    public bool IsUnsupported;

    /// <summary>It is our own jump at the start of <c>mprotect</c>, and is translated as the instruction that it replaced.</summary>
    public bool IsProtectHook;
}

internal enum ControlFlow : byte
{
    Next,
    Conditional,

    /// <summary><c>loop</c> and <c>jrcxz</c>, which have no long form.</summary>
    CountingLoop,
    Jump,
    Call,
    IndirectJump,
    IndirectCall,
    Return,
    InterruptReturn,
    SystemCall,

    /// <summary>Interrupts, far transfers and transactions.</summary>
    Other,
}

internal enum FlagsEffect : byte
{
    Unknown,

    /// <summary>It neither reads nor writes an arithmetic flag.</summary>
    Untouched,

    /// <summary>It reads no flag, and replaces all those that jitted code keeps across an instruction.</summary>
    MostlyReplaced,

    /// <summary>It reads no arithmetic flag and replaces them all.</summary>
    Replaced,
}

internal enum BaseBit : byte
{
    None,
    Rex,

    /// <summary>Bit 5, inverted, in a three-byte VEX, XOP or EVEX prefix.</summary>
    Vex,
}
