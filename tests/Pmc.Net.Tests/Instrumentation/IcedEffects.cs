using Iced.Intel;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using Instruction = Iced.Intel.Instruction;
using Ours = PmcNet.Instrumentation;

namespace PmcNet.Tests.Instrumentation;

/// <summary>Compares the accesses that the simulation sees with those that Iced lists.</summary>
internal static unsafe class IcedEffects
{
    private static readonly InstructionInfoFactory Uses = new();

    // These are rare or extinct, and the model takes each for one plain access of about the right size.
    private static readonly HashSet<CpuidFeature> Approximated =
    [
        CpuidFeature.XOP, CpuidFeature.FMA4, CpuidFeature.TBM, CpuidFeature.LWP, CpuidFeature.D3NOW, CpuidFeature.D3NOWEXT,
        CpuidFeature.MPX,
        CpuidFeature.AVX512PF, CpuidFeature.AVX512_4FMAPS, CpuidFeature.AVX512_4VNNIW, CpuidFeature.AMX_TILE, CpuidFeature.AESKLE,
        CpuidFeature.MOVDIR64B, CpuidFeature.ENQCMD, CpuidFeature.CET_SS, CpuidFeature.PTWRITE, CpuidFeature.WAITPKG, CpuidFeature.UINTR,
        CpuidFeature.AVX512_FP16,
    ];

    /// <summary>How our effects differ from Iced's, or null.</summary>
    public static string Differ(byte* code, Ours.Instruction* decoded, in Instruction theirs)
    {
        Effects ours;
        EffectDecoder.Decode(OpcodeFacts.Table, code, decoded, theirs.NextIP, &ours);
        ref readonly InstructionInfo info = ref Uses.GetInfo(theirs);
        if (!ours.MayNameR11 && decoded->Flow == ControlFlow.Next && !theirs.IsPrivileged && info.GetUsedRegisters().Any(IsR11))
            return "it uses R11";
        bool goesOn = decoded->Flow is ControlFlow.Next or ControlFlow.Conditional;
        if (goesOn && (WrittenBy(theirs, info, ours.StackChange) & ~ours.Written) != 0)
            return $"it writes more than the registers {ours.Written:X}, or RSP does not change by {ours.StackChange}";
        if (IsApproximated(theirs))
            return null;
        if ((ours.Class == InstructionClass.Locked) != (theirs.HasLockPrefix || (theirs.Mnemonic == Mnemonic.Xchg && ours.Count > 0)))
            return $"its class is {ours.Class}";

        List<Access> expected = [], actual = [];
        foreach (UsedMemory used in info.GetUsedMemory())
            expected.Add(Describe(used, theirs));
        for (Ours.MemoryOperand* operand = &ours.First; operand < &ours.First + ours.Count; operand++)
        {
            if (operand->Use != MemoryUse.Prefetch)
                actual.Add(Describe(*operand));
        }

        return expected.Count == actual.Count && expected.TrueForAll(actual.Contains) ? null
            : $"Iced has {string.Join(" and ", expected)}, and we have {string.Join(" and ", actual)}";
    }

    /// <summary>A bit for each register, but none for RSP if it changes by the given amount.</summary>
    private static int WrittenBy(in Instruction instruction, in InstructionInfo info, int stackChange)
    {
        int written = 0;
        foreach (UsedRegister used in info.GetUsedRegisters())
        {
            if (used.Register.IsGPR() && used.Access is not (OpAccess.Read or OpAccess.CondRead or OpAccess.NoMemAccess))
                written |= 1 << used.Register.GetFullRegister().GetNumber();
        }

        long? change = instruction switch
        {
            {
                Op0Register: Register.RSP, Op1Kind: OpKind.Immediate8to64 or OpKind.Immediate32to64,
                Mnemonic: Mnemonic.Add or Mnemonic.Sub
            } =>
                (long)instruction.GetImmediate(1) * (instruction.Mnemonic == Mnemonic.Add ? 1 : -1),
            { Mnemonic: Mnemonic.Pop, Op0Register: Register.RSP or Register.SP } or { StackPointerIncrement: 0 } => null,
            _ => instruction.StackPointerIncrement,
        };
        const int StackPointer = 1 << 4;
        return change == stackChange ? written & ~StackPointer : written | (stackChange != 0 ? StackPointer : 0);
    }

    private static bool IsR11(UsedRegister used) => used.Register.GetFullRegister() == Register.R11;

    private static bool Any(this InstructionInfo.UsedRegisterIterator registers, Func<UsedRegister, bool> test)
    {
        foreach (UsedRegister used in registers)
        {
            if (test(used))
                return true;
        }

        return false;
    }

    private static bool IsApproximated(in Instruction instruction) =>
        instruction.IsPrivileged || instruction.CpuidFeatures.Any(Approximated.Contains) || instruction.IsSaveRestoreInstruction
        || instruction.OpCode is { Table: OpCodeTableKind.T0F, OpCode: <= 3 or (>= 0x100 and < 0x200) or >= 0xA600 }
        || (instruction.HasLockPrefix && instruction.Op0Kind != OpKind.Memory)
        || instruction.Mnemonic is Mnemonic.Xlatb or Mnemonic.Enter or Mnemonic.Iretq or Mnemonic.Lss or Mnemonic.Lfs or Mnemonic.Lgs
            or Mnemonic.Fldenv or Mnemonic.Fnstenv or Mnemonic.Frstor or Mnemonic.Fnsave or Mnemonic.Ud0 or Mnemonic.Ud1
            or Mnemonic.Clflush or Mnemonic.Clflushopt or Mnemonic.Clwb
        || instruction.Code == Code.Movsxd_r16_rm16
        || (instruction.StackPointerIncrement != 0 && instruction.OpCode.Table == OpCodeTableKind.T0F);

    private static Access Describe(Ours.MemoryOperand operand)
    {
        bool isIndexed = operand.Shape is AccessShape.DwordIndexed or AccessShape.QwordIndexed;
        int index = isIndexed ? 100 + operand.IndexVector : (int)operand.Index;
        return new Access(
            operand.Segment, (int)operand.Base, index, index == (int)X64Operands.NoRegister ? 1 : operand.Scale,
            operand.HasShortAddress ? (uint)operand.Displacement : operand.Displacement,
            operand.Shape == AccessShape.Masked ? operand.Size * operand.Lanes : operand.Size, operand.Use, operand.Shape);
    }

    private static Access Describe(UsedMemory used, in Instruction instruction)
    {
        static int Number(Register register) => register == Register.None ? (int)X64Operands.NoRegister
            : register.IsVectorRegister() ? 100 + register.GetNumber()
            : register.GetFullRegister().GetNumber();

        bool repeats = instruction.IsStringInstruction && (instruction.HasRepPrefix || instruction.HasRepnePrefix);
        bool isMasked = instruction.Mnemonic is Mnemonic.Vmaskmovps or Mnemonic.Vmaskmovpd or Mnemonic.Vpmaskmovd or Mnemonic.Vpmaskmovq
            || (instruction.HasOpMask && instruction.Mnemonic.ToString() is ['V', 'm', 'o', 'v', ..] name
                && name[4..] is not ("ddup" or "shdup" or "sldup"));
        return new Access(
            used.Segment == Register.FS ? Prefix.Fs : used.Segment == Register.GS ? Prefix.Gs : Prefix.None, Number(used.Base),
            Number(used.Index), used.Index == Register.None ? 1 : used.Scale, (long)used.Displacement,
            (repeats ? instruction.MemorySize : used.MemorySize).GetSize(),
            used.Access switch
            {
                OpAccess.Read or OpAccess.CondRead => MemoryUse.Load,
                OpAccess.Write or OpAccess.CondWrite => MemoryUse.Store,
                _ => MemoryUse.Modify,
            },
            repeats ? AccessShape.Repeated : isMasked ? AccessShape.Masked
                : used.VsibSize switch { 4 => AccessShape.DwordIndexed, 8 => AccessShape.QwordIndexed, _ => AccessShape.Plain });
    }

    private sealed record Access(Prefix Segment, int Base, int Index, int Scale, long Offset, int Size, MemoryUse Use, AccessShape Shape);
}
