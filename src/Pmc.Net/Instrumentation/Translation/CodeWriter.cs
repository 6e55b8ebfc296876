using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>Appends machine code to memory that is written through one mapping and run through another.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct CodeWriter
{
    public byte* Writable;
    public ulong Executable;
    public uint Position;

    [MethodImpl(Anywhere.Compiled)]
    public readonly ulong Here() => Executable + Position;

    /// <summary>Writes the bytes of a literal as they read, from its first that is not zero.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public void Put(ulong bytes)
    {
        int shift = 0;
        while (shift < 56 && bytes >> shift > 0xFF)
            shift += 8;
        for (; shift >= 0; shift -= 8)
            Writable[Position++] = (byte)(bytes >> shift);
    }

    [MethodImpl(Anywhere.Compiled)]
    public void Put32(ulong opcode, uint operand)
    {
        if (opcode != 0)
            Put(opcode);
        *(uint*)(Writable + Position) = operand;
        Position += 4;
    }

    [MethodImpl(Anywhere.Compiled)]
    public void Put64(ulong opcode, ulong operand)
    {
        Put32(opcode, (uint)operand);
        Put32(0, (uint)(operand >> 32));
    }

    /// <summary>An instruction that ends in the distance to an address: a branch, or a RIP-relative operand.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public void PutRelative(ulong opcode, void* address)
    {
        Put32(opcode, 0);
        Patch(Position - 4, (ulong)address);
    }

    /// <summary>An instruction with a RIP-relative operand and then a 32-bit immediate.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public void PutRelative32(ulong opcode, void* address, uint immediate)
    {
        PutRelative(opcode, (byte*)address - 4);
        Put32(0, immediate);
    }

    /// <summary>A 32-bit branch whose target is patched later. Returns the offset of its displacement.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public uint PutForward(ulong opcode)
    {
        Put32(opcode, 0);
        return Position - 4;
    }

    [MethodImpl(Anywhere.Compiled)]
    public readonly void Patch(uint displacementAt, ulong target) =>
        *(int*)(Writable + displacementAt) = (int)(target - (Executable + displacementAt + 4));

    [MethodImpl(Anywhere.Compiled)]
    public void Copy(byte* source, int length)
    {
        for (int i = 0; i < length; i++)
            Writable[Position + i] = source[i];
        Position += (uint)length;
    }
}

/// <summary>The encodings that are used in more than one place. Those that end in a ModRM byte take a RIP-relative operand.</summary>
internal static class Op
{
    public const ulong Jump = 0xE9, Call = 0xE8, JumpIfNotEqual = 0x0F85, JumpIfEqual = 0x0F84, Return = 0xC3, SystemCall = 0x0F05;
    public const ulong LoadR11 = 0x4C8B1D, StoreR11 = 0x4C891D, AddToR11 = 0x4C031D, SetR11 = 0x49BB;
    public const ulong LoadRax = 0x488B05, StoreRax = 0x488905, CompareRax = 0x483B05, SetRax = 0x48B8, SetRcx = 0x48B9;
    public const ulong StoreConstant = 0xC705, Push = 0xFF35;
}
