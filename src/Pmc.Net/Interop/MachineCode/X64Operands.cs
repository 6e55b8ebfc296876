using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Interop;

/// <summary>The registers, and the ways to address memory. Operands are enums because <see cref="Anywhere"/> forbids structs.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class X64Operands
{
    public const Reg64 Rax = 0, Rcx = (Reg64)1, Rdx = (Reg64)2, Rbx = (Reg64)3, Rsp = (Reg64)4, Rbp = (Reg64)5, Rsi = (Reg64)6;
    public const Reg64 Rdi = (Reg64)7, R8 = (Reg64)8, R9 = (Reg64)9, R10 = (Reg64)10, R11 = (Reg64)11, R15 = (Reg64)15;
    public const Reg64 NoRegister = (Reg64)16;
    public const Reg32 Eax = 0, Ecx = (Reg32)1, Edx = (Reg32)2, Esi = (Reg32)6, Edi = (Reg32)7, R9d = (Reg32)9, R10d = (Reg32)10;
    public const Reg32 R11d = (Reg32)11;
    public const Reg8 Al = 0;

    /// <summary>A RIP-relative operand. The address must lie within 2 GiB of the instruction.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Mem At(void* address) => (Mem)(ulong)address;

    /// <summary><c>[start + index * scale + offset]</c>. The index cannot be RSP, and the scale is 1, 2, 4 or 8.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Mem At(Reg64 start, int offset = 0, Reg64 index = NoRegister, int scale = 1) =>
        Mem.Computed | (Mem)((ulong)start | (ulong)index << 8 | (ulong)(scale == 8 ? 3u : (uint)scale / 2) << 16 | (ulong)(uint)offset << 24);
}

internal enum Reg64 : byte;

internal enum Reg32 : byte;

/// <summary>AL, CL, DL or BL.</summary>
internal enum Reg8 : byte;

internal enum SegmentRegister : byte
{
    Cs = 1,
    Ss = 2,
}

/// <summary>A memory operand, made by <see cref="X64Operands"/>. With no flag set, it is the address of a RIP-relative one.</summary>
[Flags]
internal enum Mem : ulong
{
    /// <summary>The low bytes hold the base register, the index register, the logarithm of the scale, and the offset.</summary>
    Computed = 1UL << 62,
}

internal enum Prefix : byte
{
    None = 0,
    Fs = 0x64,
    Gs = 0x65,
    ShortAddress = 0x67,
    Lock = 0xF0,
}

/// <summary>The condition codes. Flipping the lowest bit negates one.</summary>
internal enum Condition : byte
{
    Overflow, NoOverflow, Below, NotBelow, Equal, NotEqual, NotAbove, Above,
    Sign, NoSign, Parity, NoParity, Less, NotLess, NotGreater, Greater,
}

/// <summary>The branches that have only an 8-bit displacement, and the short jump.</summary>
internal enum ShortBranch : byte
{
    Loopne = 0xE0,
    Loope = 0xE1,
    Loop = 0xE2,
    Jrcxz = 0xE3,
    Jmp = 0xEB,
}
