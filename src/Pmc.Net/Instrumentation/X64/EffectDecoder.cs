using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>Finds the <see cref="Effects"/> of an instruction that <see cref="Decoder"/> has decoded.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class EffectDecoder
{
    // The numbers that vector prefixes give the mandatory prefixes.
    private const int NoPrefix = 0, Prefix66 = 1, PrefixF3 = 2, PrefixF2 = 3;

    /// <param name="facts"><see cref="OpcodeFacts.Table"/>.</param>
    /// <param name="code">The instruction's bytes.</param>
    /// <param name="instruction">What is known of it.</param>
    /// <param name="end">The address after it, for a RIP-relative operand.</param>
    /// <param name="result">Receives the effects.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static void Decode(OpcodeFact* facts, byte* code, Instruction* instruction, ulong end, Effects* result)
    {
        bool isLocked = DecodePrefixes(code, instruction, result);
        int modRm = instruction->ModRmAt == 0 ? 0 : code[instruction->ModRmAt], extension = modRm >> 3 & 7;

        // AMD's XOP maps are taken for the last one of EVEX, which has no rules for them.
        int map = instruction->Map < OpcodeFacts.Maps ? instruction->Map : OpcodeFacts.Maps - 1;
        int row = ((int)result->Encoding * OpcodeFacts.Maps + map) * OpcodeFacts.Prefixes + result->MandatoryPrefix;
        OpcodeFact* fact = facts + (row * OpcodeFacts.Opcodes + instruction->Opcode) * OpcodeFacts.Extensions + extension;
        isLocked |= instruction->Map == Decoder.OneByteMap && instruction->Opcode is 0x86 or 0x87 && instruction->HasAddress;
        result->Class = isLocked ? InstructionClass.Locked : fact->Class;
        result->Count = 0;

        int low = instruction->ModRmAt == 0 ? instruction->Opcode & 7 : modRm & 7;
        result->MayNameR11 = (extension | result->HighRegister) == (int)R11 || (low | result->HighBase) == (int)R11
            || (result->ExtraRegister & 15) == (int)R11;
        FindWritten(fact, code, instruction, result);
        if (instruction->HasAddress)
            DecodeOperand(fact, code, instruction, end, result);
        if (!instruction->HasVectorPrefix && instruction->Map == Decoder.OneByteMap)
            AddImplicit(code, instruction, extension, result);
        else if (instruction->Map == Decoder.EscapeMap && instruction->Opcode == 0xF7)
            Add(result, MemoryUse.Store, Rdi, 0, result->MandatoryPrefix == Prefix66 ? 16 : 8)->Segment = instruction->Segment;
    }

    /// <summary>Returns whether there is a <c>lock</c> prefix.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool DecodePrefixes(byte* code, Instruction* instruction, Effects* result)
    {
        byte* lead = code + instruction->PrefixLength;
        int rex = instruction->BaseBit == BaseBit.Rex ? code[instruction->BaseBitAt] : 0;
        result->Encoding = !instruction->HasVectorPrefix ? Encoding64.Legacy : *lead == 0x62 ? Encoding64.Evex : Encoding64.Vex;
        result->MandatoryPrefix = (byte)(instruction->Repeat == 0xF3 ? PrefixF3 : instruction->Repeat == 0xF2 ? PrefixF2
            : instruction->HasShortOperand ? Prefix66 : NoPrefix);
        result->VectorBytes = 16;
        result->ExtraRegister = result->Mask = 0;
        result->Broadcasts = false;
        if (instruction->HasVectorPrefix)
        {
            int last = *lead == 0xC5 ? lead[1] & 0x7F : lead[2];
            rex = (~lead[1] >> 5 & (*lead == 0xC5 ? 4 : 7)) | last >> 7 << 3;
            result->MandatoryPrefix = (byte)(last & 3);
            result->ExtraRegister = (byte)(~last >> 3 & 15);
            result->VectorBytes = (byte)(16 << (last >> 2 & 1));
        }

        if (result->Encoding == Encoding64.Evex)
        {
            result->VectorBytes = (byte)(16 << (lead[3] >> 5 & 3));
            result->Broadcasts = (lead[3] & 0x10) != 0;
            result->ExtraRegister |= (byte)((~lead[3] & 8) << 1);
            result->Mask = (byte)(lead[3] & 7);
        }

        result->IsWide = (rex & 8) != 0;
        result->HighRegister = (byte)((rex & 4) << 1);
        result->HighIndex = (byte)((rex & 2) << 2);
        result->HighBase = (byte)((rex & 1) << 3);
        while (code < lead && *code != (byte)Prefix.Lock)
            code++;
        return code < lead;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void FindWritten(OpcodeFact* fact, byte* code, Instruction* instruction, Effects* result)
    {
        int modRm = code[instruction->ModRmAt], opcode = instruction->Opcode;
        int named = fact->Destination == Destination.Middle ? modRm >> 3 & 7 | result->HighRegister
            : (fact->Destination == Destination.Operand ? modRm : opcode) & 7 | result->HighBase;
        bool isOneByte = instruction->Map == Decoder.OneByteMap;

        // Without REX, the numbers from 4 to 7 stand for the second bytes of the first four registers.
        if (instruction->BaseBit == BaseBit.None && (isOneByte && opcode >> 3 == 0xB0 >> 3
            || (fact->Size == OperandSize.Byte && (isOneByte || fact->Destination == Destination.Operand))))
        {
            named &= 3;
        }

        result->Written = fact->Destination switch
        {
            Destination.Unknown => ushort.MaxValue,
            Destination.None => 0,
            Destination.Rax => 1,
            Destination.Operand when instruction->HasAddress => 0,
            _ => 1 << named | (isOneByte && opcode == 0x90 ? 1 : 0),
        };
        result->StackChange = 0;

        // These are add and sub, of a constant and RSP.
        if (isOneByte && opcode is 0x81 or 0x83 && modRm is 0xC4 or 0xEC && result->IsWide && result->HighBase == 0)
        {
            byte* constant = code + instruction->ModRmAt + 1;
            int change = opcode == 0x83 ? *(sbyte*)constant : *(int*)constant;
            if (change == (short)change)
            {
                result->StackChange = modRm == 0xC4 ? change : -change;
                result->Written = 0;
            }
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void DecodeOperand(OpcodeFact* fact, byte* code, Instruction* instruction, ulong end, Effects* result)
    {
        const int Sib = 4, NoBase = 5;
        byte* modRm = code + instruction->ModRmAt;
        int mode = *modRm >> 6, size = SizeOf(fact->Size, instruction, result);
        bool hasSib = (*modRm & 7) == Sib;
        int start = modRm[hasSib ? 1 : 0] & 7, index = hasSib ? modRm[1] >> 3 & 7 | result->HighIndex : Sib;
        bool hasBase = mode != 0 || start != NoBase;

        // EVEX counts a one-byte displacement in operands.
        int unit = result->Encoding != Encoding64.Evex ? 1
            : fact->Size is OperandSize.PackedLarge or OperandSize.PackedSmall
                ? (fact->Size == OperandSize.PackedLarge ? 4 : 1) * (result->IsWide ? 2 : 1)
            : size;
        byte* displacement = modRm + (hasSib ? 2 : 1);
        long offset = mode == 1 ? *(sbyte*)displacement * unit : mode == 2 || !hasBase ? *(int*)displacement : 0;
        MemoryOperand* operand = Add(result, fact->Use, hasBase ? (Reg64)(start | result->HighBase) : NoRegister, offset, size);
        operand->Displacement += instruction->IsRipRelative ? (long)end : 0;
        operand->Index = index == Sib ? NoRegister : (Reg64)index;
        operand->Scale = (byte)(hasSib ? 1 << (modRm[1] >> 6) : 1);
        operand->Segment = instruction->Segment;
        operand->HasShortAddress = instruction->HasShortAddress;
        result->MayNameR11 |= operand->Base == R11 || operand->Index == R11;
        if (fact->Use == MemoryUse.None)
            result->Count = 0;
        else if (instruction->HasVectorPrefix)
            DecodeLanes(instruction, index, result, operand);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void DecodeLanes(Instruction* instruction, int index, Effects* result, MemoryOperand* operand)
    {
        int opcode = instruction->Opcode, element = result->IsWide ? 8 : 4;
        bool isEvex = result->Encoding == Encoding64.Evex, isIn38 = instruction->Map == Decoder.Map38;
        if (isIn38 && (opcode & 0xFC) is 0x90 or 0xA0)
        {
            operand->Shape = (opcode & 1) == 0 ? AccessShape.DwordIndexed : AccessShape.QwordIndexed;
            operand->Lanes = (byte)(result->VectorBytes / ((opcode & 1) == 0 ? element : 8));
            operand->IndexVector = (byte)(index | (isEvex ? result->ExtraRegister & 16 : 0));
            operand->Index = NoRegister;
            return;
        }

        bool isMove = instruction->Map == Decoder.EscapeMap && opcode is 0x10 or 0x11 or 0x28 or 0x29 or 0x6F or 0x7F;
        if (isEvex ? !isMove || result->Mask == 0 : !isIn38 || opcode is not ((>= 0x2C and <= 0x2F) or 0x8C or 0x8E))
            return;

        if (isIn38 && opcode <= 0x2F)
            element = 4 << (opcode & 1);
        else if (opcode is 0x6F or 0x7F && result->MandatoryPrefix == PrefixF2)
            element /= 4;
        operand->Shape = AccessShape.Masked;
        operand->Lanes = (byte)(operand->Size / element);
        operand->Size = element;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int SizeOf(OperandSize size, Instruction* instruction, Effects* result)
    {
        int vector = result->VectorBytes, wide = result->IsWide ? 2 : 1;
        bool isShort = instruction->HasShortOperand && !result->IsWide;
        bool isHalfPrecision =
            instruction->Map > Decoder.Map3A || (instruction->Map == Decoder.Map3A && result->MandatoryPrefix == NoPrefix);
        return result->Broadcasts ? (isHalfPrecision ? 2 : 4 * wide) : size switch
        {
            <= OperandSize.Eighth => vector >> (int)size,
            <= OperandSize.Qword => 1 << (size - OperandSize.Byte),
            OperandSize.Tword => 10,
            OperandSize.Xmm => 16,
            OperandSize.Ymm => 32,
            OperandSize.Operand => isShort ? 2 : 4 * wide,
            OperandSize.Stack => isShort ? 2 : 8,
            OperandSize.ByteOrDword => wide * wide,
            OperandSize.WordOrQword => 2 * wide * wide,
            OperandSize.DwordOrQword => 4 * wide,
            OperandSize.QwordOrXmm => 8 * wide,
            OperandSize.HalfOrVector => vector / 2 * wide,
            OperandSize.Duplicated => vector == 16 ? 8 : vector,
            OperandSize.State => byte.MaxValue,
            _ => vector,
        };
    }

    /// <summary>The stack, absolute addresses and the string instructions.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void AddImplicit(byte* code, Instruction* instruction, int extension, Effects* result)
    {
        int opcode = instruction->Opcode, word = SizeOf(OperandSize.Stack, instruction, result);
        int size = (opcode & 1) == 0 ? 1 : SizeOf(OperandSize.Operand, instruction, result);
        if (opcode is (>= 0x50 and <= 0x57) or 0x68 or 0x6A or 0x9C or 0xC8 or 0xE8 || (opcode == 0xFF && extension is 2 or 6))
        {
            Add(result, MemoryUse.Store, Rsp, -word, word);
            result->StackChange = -word;
        }
        else if (opcode is (>= 0x58 and <= 0x5F) or 0x8F or 0x9D or 0xC2 or 0xC3 or 0xC9 or 0xCF)
        {
            // A pop computes its destination after it has moved the stack pointer.
            if (result->Count != 0 && result->First.Base == Rsp)
                result->First.Displacement += word;
            Add(result, MemoryUse.Load, opcode == 0xC9 ? Rbp : Rsp, 0, word);
            result->StackChange = word;
        }
        else if (opcode is >= 0xA0 and <= 0xA3)
        {
            byte* address = code + instruction->PrefixLength + 1;
            Add(result, opcode < 0xA2 ? MemoryUse.Load : MemoryUse.Store, NoRegister, 0, size)->Segment = instruction->Segment;
            result->First.Displacement = instruction->HasShortAddress ? *(uint*)address : *(long*)address;
        }
        else if (opcode is (>= 0xA4 and <= 0xA7) or (>= 0xAA and <= 0xAF))
        {
            const int Move = 0xA4, Compare = 0xA6, Store = 0xAA, Load = 0xAC;
            if ((opcode & ~1) is Move or Compare or Load)
                Add(result, MemoryUse.Load, Rsi, 0, size)->Segment = instruction->Segment;
            if ((opcode & ~1) != Load)
                Add(result, (opcode & ~1) is Move or Store ? MemoryUse.Store : MemoryUse.Load, Rdi, 0, size);
            result->First.Shape = result->Second.Shape = instruction->Repeat == 0 ? AccessShape.Plain : AccessShape.Repeated;
        }
        else if (opcode == 0xD7)
        {
            // This is xlat, whose index in AL is left out.
            Add(result, MemoryUse.Load, Rbx, 0, 1)->Segment = instruction->Segment;
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static MemoryOperand* Add(Effects* result, MemoryUse use, Reg64 start, long displacement, int size)
    {
        MemoryOperand* operand = &result->First + result->Count++;
        operand->Use = use;
        operand->Base = start;
        operand->Displacement = displacement;
        operand->Size = size;
        operand->Index = NoRegister;
        operand->Scale = operand->Lanes = 1;
        operand->Segment = Prefix.None;
        operand->HasShortAddress = false;
        operand->Shape = AccessShape.Plain;
        return operand;
    }
}
