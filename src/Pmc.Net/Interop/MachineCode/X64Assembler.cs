using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Interop;

/// <summary>
/// Appends x64 instructions to memory that may be written through one mapping and run through another. It has a method for each
/// instruction form that the library emits, with the destination first. The caller makes sure that there is room.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct X64Assembler
{
    /// <summary>The target of a branch that is bound or patched later.</summary>
    public const ulong Later = 0;

    // Beside an opcode, this asks for REX.W. As an operand, the other stands for the register in its low bits.
    public const int Wide = 1 << 16;
    public const Mem Direct = (Mem)(1UL << 63);

    public byte* Writable;
    public ulong Executable;
    public uint Position;

    /// <summary>The address at which the next instruction will run.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public readonly ulong Here() => Executable + Position;

    /// <summary>Skips to a multiple of 16 bytes, and returns its address.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public ulong Align() => Executable + (Position = (Position + 15) & ~15u);

    /// <summary>Points a direct branch at a target.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public readonly void Patch(uint branch, ulong target) => *(int*)(Writable + branch) = (int)(target - (Executable + branch + 4));

    /// <summary>Points a direct branch at the next instruction.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public readonly void Bind(uint branch) => Patch(branch, Here());

    /// <summary>A forward branch of at most 127 bytes, which ends at <see cref="BindShort"/>.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public uint JmpShort(ShortBranch kind)
    {
        EncodeInOpcode((int)kind, 0, 1);
        return Position - 1;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public readonly void BindShort(uint branch) => Writable[branch] = (byte)(Position - branch - 1);

    /// <summary>Appends instructions that are encoded already.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public void Copy(byte* source, int length)
    {
        for (int i = 0; i < length; i++)
            Writable[Position + i] = source[i];
        Position += (uint)length;
    }

    /// <summary>Puts a prefix before the next instruction.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public void With(Prefix prefix) => Put((long)prefix, prefix == Prefix.None ? 0 : 1);

    /// <summary>Loads a register from the operand of another instruction, which must not be RIP-relative.</summary>
    /// <param name="to">The register.</param>
    /// <param name="rex">That instruction's REX prefix, or 0.</param>
    /// <param name="modRm">Its ModRM byte, which its SIB byte and its displacement follow.</param>
    /// <param name="length">The length of those three.</param>
    [MethodImpl(Anywhere.Unoptimized)]
    public void MovFromOperand(Reg64 to, int rex, byte* modRm, int length)
    {
        PutOpcode(Wide | 0x8B, (int)to >> 3 << 2 | rex & 3);
        Put(((int)to & 7) << 3 | *modRm & 0xC7, 1);
        Copy(modRm + 1, length - 1);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Reg64 to, Reg64 from) => Encode(Wide | 0x8B, (int)to, Direct | (Mem)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Reg64 to, Mem from) => Encode(Wide | 0x8B, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Reg32 to, Mem from) => Encode(0x8B, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Mem to, Reg64 from) => Encode(Wide | 0x89, (int)from, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Mem to, SegmentRegister from) => Encode(0x8C, (int)from, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Reg64 to, ulong value) => EncodeInOpcode(Wide | 0xB8, (int)to, 8, (long)value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Mov(Reg32 to, int value) => EncodeInOpcode(0xB8, (int)to, 4, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void MovDword(Mem to, int value) => Encode(0xC7, 0, to, 4, value);

    /// <summary>Loads RAX, EAX or AL, for 8, 4 or 1 bytes, from any address.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public void MovToAccumulator(int bytes, ulong from) =>
        EncodeInOpcode(bytes == 8 ? Wide | 0xA1 : bytes == 4 ? 0xA1 : 0xA0, 0, 8, (long)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void And(Reg32 to, int value) => Encode(0x81, 4, Direct | (Mem)to, 4, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Cmov(Condition condition, Reg64 to, Mem from) => Encode(Wide | 0x0F40 | (int)condition, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Set(Condition condition, Reg8 to) => Encode(0x0F90 | (int)condition, 0, Direct | (Mem)to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Set(Condition condition, Mem to) => Encode(0x0F90 | (int)condition, 0, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Lea(Reg64 to, Mem address) => Encode(Wide | 0x8D, (int)to, address);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Lea(Reg32 to, Mem address) => Encode(0x8D, (int)to, address);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Push(Reg64 from) => EncodeInOpcode(0x50, (int)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Push(Mem from) => Encode(0xFF, 6, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Push(sbyte value) => EncodeInOpcode(0x6A, 0, 1, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Pop(Reg64 to) => EncodeInOpcode(0x58, (int)to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Pop(Mem to) => Encode(0x8F, 0, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Add(Reg64 to, Mem from) => Encode(Wide | 0x03, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Add(Mem to, Reg32 from) => Encode(0x01, (int)from, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void AddQword(Mem to, sbyte value) => Encode(Wide | 0x83, 0, to, 1, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void AddToAl(sbyte value) => EncodeInOpcode(0x04, 0, 1, value);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Sub(Reg64 to, Mem from) => Encode(Wide | 0x2B, (int)to, from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Dec(Reg64 to) => Encode(Wide | 0xFF, 1, Direct | (Mem)to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Imul(Reg32 to, Reg32 from, int factor) => Encode(0x69, (int)to, Direct | (Mem)from, 4, factor);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Or(Reg64 to, Reg64 from) => Encode(Wide | 0x0B, (int)to, Direct | (Mem)from);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Shl(Reg64 to, byte bits) => Encode(Wide | 0xC1, 4, Direct | (Mem)to, 1, bits);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Shr(Reg32 to, byte bits) => Encode(0xC1, 5, Direct | (Mem)to, 1, bits);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Cmp(Reg64 left, Mem right) => Encode(Wide | 0x3B, (int)left, right);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Cmp(Reg64 left, int right) => Encode(Wide | 0x81, 7, Direct | (Mem)left, 4, right);

    /// <summary>Compares EAX or AL, for 4 or 1 bytes.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public void CmpAccumulator(int bytes, int right) => EncodeInOpcode(bytes == 4 ? 0x3D : 0x3C, 0, bytes, right);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Test(Reg32 left, int mask) => Encode(0xF7, 0, Direct | (Mem)left, 4, mask);

    [MethodImpl(Anywhere.Unoptimized)]
    public void CmpDword(Mem left, int right) => Encode(0x81, 7, left, 4, right);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Cmpxchg(Mem place, Reg64 value) => Encode(Wide | 0x0FB1, (int)value, place);

    /// <summary>Tests a register against itself.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public void Test(Reg64 register) => Encode(Wide | 0x85, (int)register, Direct | (Mem)register);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Jmp(Reg64 target) => Encode(0xFF, 4, Direct | (Mem)target);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Jmp(Mem target) => Encode(0xFF, 4, target);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Call(Reg64 target) => Encode(0xFF, 2, Direct | (Mem)target);

    /// <summary>The direct branches return where their displacement lies, for <see cref="Bind"/> and <see cref="Patch"/>.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public uint Jmp(ulong target = Later) => EncodeBranch(0xE9, target);

    [MethodImpl(Anywhere.Unoptimized)]
    public uint JmpIf(Condition condition, ulong target = Later) => EncodeBranch(0x0F80 | (int)condition, target);

    [MethodImpl(Anywhere.Unoptimized)]
    public uint Call(ulong target = Later) => EncodeBranch(0xE8, target);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Ret() => EncodeInOpcode(0xC3);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Iretq() => EncodeInOpcode(Wide | 0xCF);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Syscall() => EncodeInOpcode(0x0F05);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Pushfq() => EncodeInOpcode(0x9C);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Lahf() => EncodeInOpcode(0x9F);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Sahf() => EncodeInOpcode(0x9E);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Cld() => EncodeInOpcode(0xFC);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Rdtsc() => EncodeInOpcode(0x0F31);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Rdpmc() => EncodeInOpcode(0x0F33);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Endbr64() => Put(0xFA1E0FF3, 4);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Lfence() => Encode(0x0FAE, 5, Direct);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Xsave64(Mem to) => Encode(Wide | 0x0FAE, 4, to);

    [MethodImpl(Anywhere.Unoptimized)]
    public void Xrstor64(Mem from) => Encode(Wide | 0x0FAE, 5, from);

    /// <summary>An instruction with a ModRM byte. Its middle field holds a register, or more bits of the opcode.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public void Encode(int opcode, int middle, Mem operand, int immediateBytes = 0, int immediate = 0)
    {
        // In the ModRM and SIB bytes, these two register numbers have special meanings.
        const int SibOrNoIndex = 4, NoBase = 5;
        int start = (byte)operand, high = middle >> 3 << 2, field = (middle & 7) << 3;
        if (operand < Mem.Computed)
        {
            PutOpcode(opcode, high);
            Put(field | NoBase, 1);
            Put((long)operand - (long)(Executable + Position) - 4 - immediateBytes, 4);
        }
        else if (operand >= Direct)
        {
            PutOpcode(opcode, high | start >> 3);
            Put(0xC0 | field | start & 7, 1);
        }
        else
        {
            int index = (byte)((ulong)operand >> 8), scale = (byte)((ulong)operand >> 16), offset = (int)((ulong)operand >> 24);
            bool hasBase = start != (int)X64Operands.NoRegister, hasIndex = index != (int)X64Operands.NoRegister;
            start = hasBase ? start : NoBase;
            index = hasIndex ? index : SibOrNoIndex;
            int mode = !hasBase || (offset == 0 && (start & 7) != NoBase) ? 0 : offset == (sbyte)offset ? 1 : 2;
            bool hasSib = hasIndex || !hasBase || (start & 7) == SibOrNoIndex;
            PutOpcode(opcode, high | index >> 3 << 1 | start >> 3);
            Put(mode << 6 | field | (hasSib ? SibOrNoIndex : start & 7), 1);
            Put(scale << 6 | (index & 7) << 3 | start & 7, hasSib ? 1 : 0);
            Put(offset, mode == 2 || !hasBase ? 4 : mode);
        }

        Put(immediate, immediateBytes);
    }

    /// <summary>An instruction with no ModRM byte. If it names a register, that is added to the opcode.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private void EncodeInOpcode(int opcode, int register = 0, int immediateBytes = 0, long immediate = 0)
    {
        PutOpcode(opcode + (register & 7), register >> 3);
        Put(immediate, immediateBytes);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private uint EncodeBranch(int opcode, ulong target)
    {
        EncodeInOpcode(opcode, 0, 4);
        Patch(Position - 4, target);
        return Position - 4;
    }

    /// <summary>Writes an opcode of one or two bytes, after a REX prefix if it is wide or any of the R, X and B bits is set.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private void PutOpcode(int opcode, int rex)
    {
        rex |= (opcode & Wide) != 0 ? 8 : 0;
        if (rex != 0)
            Writable[Position++] = (byte)(0x40 | rex);
        if ((byte)(opcode >> 8) != 0)
            Writable[Position++] = (byte)(opcode >> 8);
        Writable[Position++] = (byte)opcode;
    }

    [MethodImpl(Anywhere.Compiled)]
    public void Put(long value, int bytes)
    {
        for (; bytes > 0; bytes--, value >>= 8)
            Writable[Position++] = (byte)value;
    }
}
