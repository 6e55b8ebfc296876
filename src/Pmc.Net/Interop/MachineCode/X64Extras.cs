using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using static PmcNet.Interop.X64Assembler;

namespace PmcNet.Interop;

/// <summary>
/// The instruction forms that only the simulation emits. They are kept apart so that a first count need not compile them.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class X64Extras
{
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Mov(this ref X64Assembler code, Reg32 to, Reg32 from) => code.Encode(0x8B, (int)to, Direct | (Mem)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Mov(this ref X64Assembler code, Mem to, Reg32 from) => code.Encode(0x89, (int)from, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void MovQword(this ref X64Assembler code, Mem to, int value) => code.Encode(Wide | 0xC7, 0, to, 4, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void MovzxWord(this ref X64Assembler code, Reg32 to, Mem from) => code.Encode(0x0FB7, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void MovzxWord(this ref X64Assembler code, Reg32 to, Reg32 from) => code.Encode(0x0FB7, (int)to, Direct | (Mem)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Cmov(this ref X64Assembler code, Condition condition, Reg32 to, Mem from) =>
        code.Encode(0x0F40 | (int)condition, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Inc(this ref X64Assembler code, Reg64 to) => code.Encode(Wide | 0xFF, 0, Direct | (Mem)to);

    /// <summary>It emits nothing for 0.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Add(this ref X64Assembler code, Reg64 to, int value)
    {
        if (value != 0)
            code.Encode(Wide | (value == (sbyte)value ? 0x83 : 0x81), 0, Direct | (Mem)to, value == (sbyte)value ? 1 : 4, value);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Add(this ref X64Assembler code, Mem to, Reg64 from) => code.Encode(Wide | 0x01, (int)from, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Xor(this ref X64Assembler code, Reg32 to, Mem from) => code.Encode(0x33, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void CmpShort(this ref X64Assembler code, Reg64 left, sbyte right) =>
        code.Encode(Wide | 0x83, 7, Direct | (Mem)left, 1, right);

    [MethodImpl(Anywhere.Unoptimized)]
    public static void CmpQword(this ref X64Assembler code, Mem left, int right) => code.Encode(Wide | 0x81, 7, left, 4, right);

    /// <summary>Stores 16, 32 or 64 bytes of a vector register, at an offset from a register other than RSP or R12.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void MovVector(this ref X64Assembler code, Reg64 start, int offset, int from, int bytes, bool isEvex)
    {
        // This is vmovups. The prefixes hold the registers' high bits inverted.
        int high = ~(from >> 3 << 7 & 0x80 | (int)start >> 3 << 5) & 0xE0;
        if (isEvex)
            code.Put(0x62 | (high | ~from & 16 | 1) << 8 | 0x7C << 16 | (bytes >> 5 << 5 | 8) << 24, 4);
        else
            code.Put(0xC4 | (high | 1) << 8 | (0x78 | bytes >> 5 << 2) << 16, 3);
        code.PutAfterVectorPrefix(0x11, from, start, offset);
    }

    /// <summary>Stores 64 or 16 bits of a mask register, at a place like that of <see cref="MovVector"/>.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void MovMask(this ref X64Assembler code, Reg64 start, int offset, int from, bool isWide)
    {
        code.Put(0xC4 | (~((int)start >> 3 << 5) & 0xE0 | 1) << 8 | (isWide ? 0xF8 : 0x78) << 16, 3);
        code.PutAfterVectorPrefix(0x91, from, start, offset);
    }

    /// <summary>The offset always takes four bytes, since EVEX would scale a short one.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutAfterVectorPrefix(this ref X64Assembler code, int opcode, int register, Reg64 start, int offset)
    {
        code.Put(opcode | (0x80 | (register & 7) << 3 | (int)start & 7) << 8, 2);
        code.Put(offset, 4);
    }
}
