using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>Finds the length, branch kind and RIP-relative operand of x86-64 instructions.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Decoder
{
    public const int MaxLength = 15;

    /// <summary>Decoding reads up to this many bytes, however few belong to the instruction.</summary>
    public const int Lookahead = 32;

    /// <summary>
    /// The operands of each one-byte opcode, then of each 0F opcode. <c>.</c> none, <c>m</c> ModRM, <c>b</c> imm8, <c>w</c> imm16,
    /// <c>z</c> imm16/32, <c>v</c> imm16/32/64, <c>d</c> rel32, <c>o</c> address, <c>e</c> imm16 + imm8, <c>B</c> and <c>Z</c> ModRM +
    /// immediate, <c>t</c> and <c>T</c> the same for TEST alone, <c>r</c> ModRM that names no memory, <c>p</c> prefix, <c>x</c> invalid.
    /// </summary>
    public const string Shapes =
        "mmmmbzxxmmmmbzxx" + "mmmmbzxxmmmmbzxx" + "mmmmbzpxmmmmbzpx" + "mmmmbzpxmmmmbzpx" +
        "pppppppppppppppp" + "................" + "xxxmppppzZbB...." + "bbbbbbbbbbbbbbbb" +
        "BZxBmmmmmmmmmmmm" + "..........x....." + "oooo....bz......" + "bbbbbbbbvvvvvvvv" +
        "BBw.xxBZe.w..bx." + "mmmmxxx.mmmmmmmm" + "bbbbbbbbddxb...." + "p.pp..tT......mm" +
        "mmmmx.....x.xm.B" + "mmmmmmmmmmmmmmmm" + "rrrrxxxxmmmmmmmm" + "......x.xxxxxxxx" +
        "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "BBBBmmm.mmxxmmmm" +
        "dddddddddddddddd" + "mmmmmmmmmmmmmmmm" + "...mBmmm...mBmmm" + "mmmmmmmmmmBmmmmm" +
        "mmBmBBBm........" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm";

    public const int OneByteMap = 0, EscapeMap = 1, Map38 = 2, Map3A = 3, XopImm8Map = 8, XopImm32Map = 10;

    /// <summary>Returns false if the bytes are not a known instruction.</summary>
    /// <param name="shapes"><see cref="Shapes"/>, in native memory.</param>
    /// <param name="code">The bytes, followed by readable memory.</param>
    /// <param name="result">Receives all but <see cref="Instruction.Start"/>.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static bool Decode(byte* shapes, byte* code, Instruction* result)
    {
        result->Displacement = 0;
        result->Flow = ControlFlow.Next;
        result->Flags = FlagsEffect.Unknown;
        result->BaseBit = BaseBit.None;
        result->Segment = Prefix.None;
        result->ModRmAt = result->VexRegister = 0;
        result->HasShortAddress = result->IsRipRelative = result->IsLoadAddress = result->IsInterrupt = result->HasAddress = false;

        int at = 0, rex = 0, repeat = 0;
        bool shortOperand = false;
        for (; shapes[code[at]] == 'p'; at++)
        {
            if (at == MaxLength)
                return false;
            byte prefix = code[at];
            rex = (prefix & 0xF0) == 0x40 ? prefix : 0;
            shortOperand |= prefix == 0x66;
            result->HasShortAddress |= prefix == 0x67;
            if (prefix is 0x64 or 0x65)
                result->Segment = (Prefix)prefix;
            if (prefix is 0xF2 or 0xF3)
                repeat = prefix;
        }

        if (rex != 0)
        {
            result->BaseBit = BaseBit.Rex;
            result->BaseBitAt = (byte)(at - 1);
        }

        int map = OneByteMap, first = code[at];
        bool isVector = first is 0xC4 or 0xC5 or 0x62 || (first == 0x8F && (code[at + 1] & 0x1F) >= XopImm8Map);
        result->PrefixLength = (byte)at;
        result->Repeat = (byte)repeat;
        result->HasShortOperand = shortOperand;
        result->HasVectorPrefix = isVector;
        if (isVector)
        {
            map = DecodeVectorPrefix(code, at, result);
            at += first == 0xC5 ? 2 : first == 0x62 ? 4 : 3;
            if (map == OneByteMap)
                return false;
        }
        else if (first == 0x0F)
        {
            map = code[++at] == 0x38 ? Map38 : code[at] == 0x3A ? Map3A : EscapeMap;
            at += map == EscapeMap ? 0 : 1;
        }

        int opcode = result->Opcode = code[at++];
        int shape = map == OneByteMap ? shapes[opcode] : map == EscapeMap ? shapes[256 + opcode] : map is Map3A or XopImm8Map ? 'B' : 'm';
        if (isVector && map == EscapeMap && opcode != 0x77)
            shape = shape == 'B' ? 'B' : 'm';
        if (shape == 'x')
            return false;

        int extension = 0;
        if (shape is 'm' or 'B' or 'Z' or 't' or 'T' or 'r')
        {
            result->ModRmAt = (byte)at;
            extension = (code[at] >> 3) & 7;
            result->HasAddress = shape != 'r' && code[at] < 0xC0;
            at += shape == 'r' ? 1 : DecodeAddress(code + at, result);
        }

        bool isWide = (rex & 8) != 0, isShort = shortOperand && !isWide;
        int immediateAt = at;
        if (map == XopImm32Map)
            at += 4;
        else if (!isVector && map == EscapeMap && opcode == 0x78 && (repeat == 0xF2 || (repeat == 0 && shortOperand)))
            at += 2;
        else if (shape is 'b' or 'B' || (shape == 't' && extension < 2))
            at += 1;
        else if (shape is 'z' or 'Z' || (shape == 'T' && extension < 2))
            at += isShort ? 2 : 4;
        else if (shape == 'v')
            at += isWide ? 8 : isShort ? 2 : 4;
        else if (shape == 'o')
            at += result->HasShortAddress ? 4 : 8;
        else
            at += shape == 'w' ? 2 : shape == 'e' ? 3 : shape == 'd' ? 4 : 0;

        result->Length = (byte)at;
        result->Map = (byte)map;
        result->Condition = (Condition)(opcode & 15);
        if (map == OneByteMap)
            ClassifyOneByte(code + immediateAt, extension, isWide, result);
        else if (map == EscapeMap)
            ClassifyEscaped(code + immediateAt, isVector, result);
        if (map == OneByteMap && opcode == 0xC7 && code[result->ModRmAt] == 0xF8)
            result->Flow = ControlFlow.Other;

        // Intel and AMD disagree about branches with a 16-bit operand.
        result->IsUnsupported = result->Flow == ControlFlow.Other || (result->IsRipRelative && result->HasShortAddress)
            || (isShort && result->Flow is not (ControlFlow.Next or ControlFlow.SystemCall));
        return at <= MaxLength;
    }

    /// <summary>
    /// A register that an instruction with a RIP-relative operand leaves alone. None uses RSI or RDI implicitly, and none that names
    /// both uses RBX implicitly.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Reg64 FindUnusedRegister(byte* code, Instruction* instruction)
    {
        Reg64 named = (Reg64)(code[instruction->ModRmAt] >> 3 & 7), vex = (Reg64)instruction->VexRegister;
        return named != Rsi && vex != Rsi ? Rsi : named != Rdi && vex != Rdi ? Rdi : Rbx;
    }

    /// <summary>Changes the displacement of a RIP-relative operand, and its base too if a register is given.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Readdress(byte* code, Instruction* instruction, Reg64 newBase, int displacement)
    {
        *(int*)(code + instruction->ModRmAt + 1) = displacement;
        if (newBase == NoRegister)
            return;
        code[instruction->ModRmAt] = (byte)(0x80 | (code[instruction->ModRmAt] & 0x38) | (int)newBase);
        if (instruction->BaseBit == BaseBit.Rex)
            code[instruction->BaseBitAt] &= 0xFE;
        else if (instruction->BaseBit == BaseBit.Vex)
            code[instruction->BaseBitAt] |= 0x20;
    }

    /// <summary>Returns the opcode map, or 0 for one that we do not know, such as those of APX.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int DecodeVectorPrefix(byte* code, int at, Instruction* result)
    {
        int first = code[at], second = code[at + 1];
        result->BaseBit = first == 0xC5 ? BaseBit.None : BaseBit.Vex;
        result->BaseBitAt = (byte)(at + 1);
        result->VexRegister = (byte)(~code[first == 0xC5 ? at + 1 : at + 2] >> 3 & 7);
        int map = first == 0xC5 ? EscapeMap : second & (first == 0x62 ? 0x0F : 0x1F);
        bool known = first == 0x8F ? map <= XopImm32Map : map <= Map3A || (first == 0x62 && map is 5 or 6);
        return known ? map : OneByteMap;
    }

    /// <summary>Returns the length of the ModRM byte with its SIB byte and displacement.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int DecodeAddress(byte* modRm, Instruction* result)
    {
        int mode = *modRm >> 6, register = *modRm & 7;
        if (mode == 3)
            return 1;
        if (mode == 0 && register == 5)
        {
            result->IsRipRelative = true;
            result->Displacement = *(int*)(modRm + 1);
            return 5;
        }

        bool hasIndex = register == 4;
        return (hasIndex ? 2 : 1) + (mode == 1 ? 1 : mode == 2 || (hasIndex && (modRm[1] & 7) == 5) ? 4 : 0);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void ClassifyOneByte(byte* immediate, int extension, bool isWide, Instruction* result)
    {
        int opcode = result->Opcode;
        result->IsLoadAddress = opcode == 0x8D;
        result->IsInterrupt = opcode is 0xCC or 0xCD or 0xF1;
        if (opcode is (>= 0x70 and <= 0x7F) or (>= 0xE0 and <= 0xE3) or 0xEB)
        {
            result->Flow = opcode < 0x80 ? ControlFlow.Conditional : opcode == 0xEB ? ControlFlow.Jump : ControlFlow.CountingLoop;
            result->Displacement = (sbyte)*immediate;
        }
        else if (opcode is 0xE8 or 0xE9)
        {
            result->Flow = opcode == 0xE8 ? ControlFlow.Call : ControlFlow.Jump;
            result->Displacement = *(int*)immediate;
        }
        else if (opcode is 0xC2 or 0xC3)
        {
            result->Flow = ControlFlow.Return;
            result->Displacement = opcode == 0xC2 ? *(ushort*)immediate : 0;
        }
        else if (opcode is (>= 0xCA and <= 0xCF) or 0xF1)
        {
            result->Flow = opcode == 0xCF && isWide ? ControlFlow.InterruptReturn : ControlFlow.Other;
        }
        else if (opcode == 0xFF && extension is >= 2 and <= 5)
        {
            result->Flow = extension == 2 ? ControlFlow.IndirectCall : extension == 4 ? ControlFlow.IndirectJump : ControlFlow.Other;
        }
        else if (opcode < 0x40 || opcode is >= 0x80 and <= 0x83)
        {
            // ADC and SBB read the carry.
            int operation = opcode < 0x40 ? opcode >> 3 : extension;
            result->Flags = operation is 2 or 3 ? FlagsEffect.Unknown : FlagsEffect.Replaced;
        }
        else if (opcode is 0x84 or 0x85 or 0xA8 or 0xA9 || (opcode is 0xF6 or 0xF7 && extension is 0 or 3))
        {
            result->Flags = FlagsEffect.Replaced;
        }
        else if (opcode is 0x69 or 0x6B || (opcode is 0xFE or 0xFF && extension < 2))
        {
            result->Flags = FlagsEffect.MostlyReplaced;
        }
        else if (opcode is (>= 0x50 and <= 0x5F) or 0x63 or (>= 0x88 and <= 0x8B) or 0x8D or 0x90 or (>= 0xB0 and <= 0xBF) or 0xC6 or 0xC7)
        {
            result->Flags = FlagsEffect.Untouched;
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void ClassifyEscaped(byte* immediate, bool isVector, Instruction* result)
    {
        int opcode = result->Opcode;
        if (opcode is 0x2E or 0x2F)
            result->Flags = FlagsEffect.Replaced;
        else if (opcode is 0x10 or 0x11 or 0x1E or 0x1F or 0x28 or 0x29 or 0x57 or 0x6F or 0x77 or 0x7F or 0xB6 or 0xB7 or 0xBE or 0xBF)
            result->Flags = FlagsEffect.Untouched;
        if (isVector)
            return;

        if (opcode is >= 0x80 and <= 0x8F)
        {
            result->Flow = ControlFlow.Conditional;
            result->Displacement = *(int*)immediate;
        }
        else if (opcode is 0x05 or 0x07 or 0x34 or 0x35)
        {
            result->Flow = opcode == 0x05 ? ControlFlow.SystemCall : ControlFlow.Other;
        }
    }
}
