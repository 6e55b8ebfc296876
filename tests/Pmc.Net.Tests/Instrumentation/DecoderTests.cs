using System.Reflection.PortableExecutable;
using System.Runtime.InteropServices;
using System.Text;
using CsCheck;
using Iced.Intel;
using PmcNet.Instrumentation;
using Ours = PmcNet.Instrumentation;

namespace PmcNet.Tests.Instrumentation;

/// <summary>Our decoders against Iced.</summary>
public unsafe class DecoderTests
{
    private const RflagsBits Arithmetic = RflagsBits.OF | RflagsBits.SF | RflagsBits.ZF | RflagsBits.AF | RflagsBits.CF | RflagsBits.PF;

    private static readonly byte[] Shapes = Encoding.ASCII.GetBytes(Ours.Decoder.Shapes);

    [Fact]
    public void It_agrees_on_every_instruction_of_the_runtime_and_the_c_library()
    {
        Assert.SkipUnless(OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture == Architecture.X64, "Needs x64 libraries.");
        string libc = File.ReadLines("/proc/self/maps").Select(line => line.Split(' ')[^1])
            .First(path => path.Contains("/libc.") || path.Contains("/ld-musl"));
        long compared = Directory.GetFiles(RuntimeEnvironment.GetRuntimeDirectory(), "*.so").Append(libc).SelectMany(ElfCode).Sum(Sweep);
        Assert.InRange(compared, 2_000_000, long.MaxValue);
    }

    [Fact]
    public void It_agrees_on_every_precompiled_method_of_corelib()
    {
        Assert.SkipUnless(RuntimeInformation.ProcessArchitecture == Architecture.X64, "Needs x64 code.");
        using var image = new PEReader(File.OpenRead(typeof(object).Assembly.Location));
        DirectoryEntry table = image.PEHeaders.PEHeader.ExceptionTableDirectory;
        var functions = new ReadOnlySpan<int>(image.GetSectionData(table.RelativeVirtualAddress).Pointer, table.Size / 12 * 3);
        long compared = 0;
        for (int i = 0; i < functions.Length; i += 3)
            compared += Sweep([.. image.GetSectionData(functions[i]).GetContent(0, functions[i + 1] - functions[i])]);
        Assert.InRange(compared, 1_000_000, long.MaxValue);
    }

    [Theory]
    [InlineData("")]
    [InlineData("0F")]
    [InlineData("0F38")]
    [InlineData("0F3A")]
    [InlineData("C4")]
    [InlineData("C5")]
    [InlineData("8F")]
    [InlineData("62")]
    public void It_agrees_on_generated_encodings(string escape)
    {
        Gen<byte[]> prefixes =
            Gen.OneOfConst<byte>(0x66, 0x66, 0x67, 0xF2, 0xF3, 0xF0, 0x2E, 0x64, 0x41, 0x48, 0x4F)
                .Array[0, escape is "" or ['0', ..] ? 3 : 0];
        int valid = 0;
        Gen.Select(prefixes, Gen.Byte.Array[15], Gen.Bool).Seeded().Sample(
            (before, after, plausible) =>
            {
                // Few random VEX and EVEX prefixes are valid: name a real map, no extra register and no mask.
                if (plausible && escape is "62" or "C4" or "8F")
                {
                    after[0] =
                        (byte)((after[0] & 0xF0 & (escape == "62" ? 0xFF : 0xE0)) | (escape == "8F" ? 8 + after[0] % 3 : 1 + after[0] % 6));
                    after[1] |= (byte)(escape == "62" ? 0x7C : 0x78);
                    after[2] = escape == "62" ? (byte)((after[2] & 0x20) | 8) : after[2];
                }

                byte[] code = [.. before, .. Convert.FromHexString(escape), .. after, .. new byte[Ours.Decoder.Lookahead]];
                valid += Compare(code, 0, Iced.Intel.Decoder.Create(64, code).Decode()) ? 1 : 0;
            },
            iter: 100_000,
            threads: 1);
        Assert.InRange(valid, 1000, int.MaxValue);
    }

    /// <summary>Random bytes seldom make a valid vector instruction, so each form that Iced knows is encoded too.</summary>
    [Fact]
    public void It_agrees_on_each_form_with_a_memory_operand()
    {
        int valid = 0;
        foreach (OpCodeInfo form in Enum.GetValues<Code>().Select(code => code.ToOpCode()).Where(form => form.IsInstruction && form.Mode64))
        {
            foreach (byte[] bytes in EncodingsOf(form))
            {
                byte[] code = [.. bytes, .. new byte[Ours.Decoder.Lookahead]];
                valid += Compare(code, 0, Iced.Intel.Decoder.Create(64, code).Decode()) ? 1 : 0;
            }
        }

        Assert.InRange(valid, 6000, int.MaxValue);
    }

    /// <summary>With the operand [R11 + R9 * 4 - 3 units]: masked or not, and broadcast or not.</summary>
    private static IEnumerable<byte[]> EncodingsOf(OpCodeInfo form)
    {
        int prefix = Math.Max((int)form.MandatoryPrefix - (int)MandatoryPrefix.PNP, 0), map = (int)form.Table, wide = (int)form.W << 7;
        byte[] rest = [(byte)form.OpCode, (byte)(0x44 | (form.IsGroup ? form.GroupIndex : 2) << 3), 0x8B, 0xFD];
        if (form.Encoding == EncodingKind.Legacy)
        {
            byte[] escape = map == 0 ? [] : map == 1 ? [0x0F] : [0x0F, (byte)(map == 2 ? 0x38 : 0x3A)];
            byte[] before =
                [.. new byte[] { 0x66 }[..(form.OperandSize == 16 ? 1 : 0)], .. new byte[][] { [], [0x66], [0xF3], [0xF2] }[prefix]];
            yield return [.. before, (byte)(form.OperandSize == 64 ? 0x4B : 0x43), .. escape, .. rest];
        }

        map += map > 3 ? 1 : 0;
        if (form.Encoding == EncodingKind.VEX)
            yield return [0xC4, (byte)(0x80 | map), (byte)(wide | 0x78 | (int)form.L << 2 | prefix), .. rest];
        foreach (int masking in form.Encoding == EncodingKind.EVEX ? new[] { 0x08, 0x0B, 0x18 } : [])
            yield return [0x62, (byte)(0x90 | map), (byte)(wide | 0x7C | prefix), (byte)((int)form.L << 5 | masking), .. rest];
    }

    private static long Sweep(byte[] text)
    {
        byte[] code = [.. text, .. new byte[Ours.Decoder.Lookahead]];
        var iced = Iced.Intel.Decoder.Create(64, code);
        long compared = 0;
        while (iced.IP < (ulong)text.Length)
            compared += Compare(code, (int)iced.IP, iced.Decode()) ? 1 : 0;
        return compared;
    }

    /// <summary>Returns whether the bytes are an instruction. What is not one is either copied or refused, and faults either way.</summary>
    private static bool Compare(byte[] code, int at, in Iced.Intel.Instruction theirs)
    {
        Ours.Instruction ours;
        bool known;
        fixed (byte* shapes = Shapes, bytes = &code[at])
        {
            known = Ours.Decoder.Decode(shapes, bytes, &ours);
            if (theirs.IsInvalid)
                return false;
            if (known && !ours.IsUnsupported && IcedEffects.Differ(bytes, &ours, theirs) is { } difference)
                Assert.Fail($"{Convert.ToHexString(code, at, theirs.Length)} is {theirs}: {difference}");
        }

        ControlFlow flow = FlowOf(theirs);
        ulong target = theirs.NextIP + (ulong)(long)ours.Displacement;
        bool agrees = known && ours.Length == theirs.Length && ours.Flow == flow && ours.IsRipRelative == theirs.IsIPRelativeMemoryOperand
            && (theirs.MemoryBase != Register.RIP || target == theirs.IPRelativeMemoryAddress)
            && (flow is not (ControlFlow.Conditional or ControlFlow.CountingLoop or ControlFlow.Jump or ControlFlow.Call)
                || target == theirs.NearBranchTarget)
            && (ours.Flags == FlagsEffect.Unknown || (theirs.RflagsRead & Arithmetic) == 0)
            && (ours.Flags != FlagsEffect.Untouched || (theirs.RflagsModified & Arithmetic) == 0)
            && (ours.Flags != FlagsEffect.Replaced || (theirs.RflagsModified & Arithmetic) == Arithmetic);

        // Vector maps that no CPU of today has may be refused.
        if (!agrees && (known || theirs.Encoding != EncodingKind.VEX || theirs.OpCode.Table <= OpCodeTableKind.T0F3A))
        {
            Assert.Fail(
                $"{Convert.ToHexString(code, at, theirs.Length)} is {theirs}, but we read "
                + $"{(known, ours.Length, ours.Flow, ours.IsRipRelative, ours.Flags)}");
        }

        return true;
    }

    private static ControlFlow FlowOf(in Iced.Intel.Instruction instruction) => instruction switch
    {
        { Code: Code.Syscall } => ControlFlow.SystemCall,
        { Code: Code.Iretq } => ControlFlow.InterruptReturn,
        { IsJccShortOrNear: true } => ControlFlow.Conditional,
        { IsLoop: true } or { IsLoopcc: true } or { IsJcxShort: true } => ControlFlow.CountingLoop,
        { IsJmpShortOrNear: true } => ControlFlow.Jump,
        { IsCallNear: true } => ControlFlow.Call,
        { IsJmpNearIndirect: true } => ControlFlow.IndirectJump,
        { IsCallNearIndirect: true } => ControlFlow.IndirectCall,
        { Mnemonic: Mnemonic.Ret } => ControlFlow.Return,
        { FlowControl: FlowControl.Next or FlowControl.Exception } => ControlFlow.Next,

        // These fault in user mode or outside a transaction, or do nothing, wherever they lie.
        { Mnemonic: Mnemonic.Rsm or Mnemonic.Xabort } => ControlFlow.Next,
        { OpCode: { Table: OpCodeTableKind.T0F, OpCode: >= 0x100 and < 0x200 } } => ControlFlow.Next,
        _ => ControlFlow.Other,
    };

    private static IEnumerable<byte[]> ElfCode(string path)
    {
        const long Executable = 4;
        byte[] file = File.ReadAllBytes(path);
        for (int section = 0; section < BitConverter.ToUInt16(file, 0x3C); section++)
        {
            int header = (int)BitConverter.ToInt64(file, 0x28) + section * 64;
            if ((BitConverter.ToInt64(file, header + 8) & Executable) != 0)
            {
                yield return file.AsSpan((int)BitConverter.ToInt64(file, header + 24),
                    (int)BitConverter.ToInt64(file, header + 32)).ToArray();
            }
        }
    }
}
