using CsCheck;
using Iced.Intel;
using Mono.Cecil;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Tests.Interop;

/// <summary>Decodes each form of our assembler with Iced.</summary>
public unsafe class AssemblerTests
{
    private const ulong Origin = 0x10000;

    private delegate void Emit(X64Assembler* code);

    private static readonly (string Expected, Emit Emit)[] Forms =
    [
        ("mov r9,rsi", code => code->Mov(R9, Rsi)),
        ("mov rcx,qword ptr [r11+0x8]", code => code->Mov(Rcx, At(R11, 8))),
        ("mov r11d,dword ptr [r11*4]", code => code->Mov(R11d, At(NoRegister, index: R11, scale: 4))),
        ("mov qword ptr [0x20000],r15", code => code->Mov(At((void*)0x20000), R15)),
        ("mov word ptr [rsp],ss", code => code->Mov(At(Rsp), SegmentRegister.Ss)),
        ("mov r10,0x1122334455667788", code => code->Mov(R10, 0x1122334455667788)),
        ("mov r9d,0x7", code => code->Mov(R9d, 7)),
        ("mov dword ptr [0x20000],0x5", code => code->MovDword(At((void*)0x20000), 5)),
        ("mov rax,qword ptr [0x112233445566]", code => code->MovToAccumulator(8, 0x112233445566)),
        ("mov eax,dword ptr [0x112233445566]", code => code->MovToAccumulator(4, 0x112233445566)),
        ("mov al,byte ptr [0x112233445566]", code => code->MovToAccumulator(1, 0x112233445566)),
        ("and r11d,0xFFF", code => code->And(R11d, 0xFFF)),
        ("cmovae rsp,qword ptr [rax]", code => code->Cmov(Condition.NotBelow, Rsp, At(Rax))),
        ("seto al", code => code->Set(Condition.Overflow, Al)),
        ("setb byte ptr [rax-0x1]", code => code->Set(Condition.Below, At(Rax, -1))),
        ("lea rsp,[rsp+0x88]", code => code->Lea(Rsp, At(Rsp, 0x88))),
        ("lea ecx,[rax-0xCA]", code => code->Lea(Ecx, At(Rax, -0xCA))),
        ("push r8", code => code->Push(R8)),
        ("push qword ptr [rdx]", code => code->Push(At(Rdx))),
        ("push 0x3", code => code->Push(value: 3)),
        ("pop r15", code => code->Pop(R15)),
        ("pop qword ptr [rbp]", code => code->Pop(At(Rbp))),
        ("add r11,qword ptr [rsi]", code => code->Add(R11, At(Rsi))),
        ("add dword ptr [rdi],esi", code => code->Add(At(Rdi), Esi)),
        ("add qword ptr [0x20000],0x40", code => code->AddQword(At((void*)0x20000), 64)),
        ("add al,0x7F", code => code->AddToAl(127)),
        ("sub rcx,qword ptr [rbx]", code => code->Sub(Rcx, At(Rbx))),
        ("dec rdi", code => code->Dec(Rdi)),
        ("imul r11d,ecx,0x12345", code => code->Imul(R11d, Ecx, 0x12345)),
        ("or rax,r8", code => code->Or(Rax, R8)),
        ("shl rdx,0x20", code => code->Shl(Rdx, 32)),
        ("shr r11d,0x12", code => code->Shr(R11d, 18)),
        ("cmp r11,qword ptr [rax]", code => code->Cmp(R11, At(Rax))),
        ("cmp r8,0x1000", code => code->Cmp(R8, 0x1000)),
        ("cmp eax,0x1234", code => code->CmpAccumulator(4, 0x1234)),
        ("cmp al,0x12", code => code->CmpAccumulator(1, 0x12)),
        ("test edx,0x4", code => code->Test(Edx, 4)),
        ("test r11,r11", code => code->Test(R11)),
        ("cmp dword ptr [rax+0xC],0x12345678", code => code->CmpDword(At(Rax, 12), 0x12345678)),
        ("cmpxchg qword ptr [rdi],rdx", code => code->Cmpxchg(At(Rdi), Rdx)),
        ("jmp r8", code => code->Jmp(R8)),
        ("jmp qword ptr [r11*8]", code => code->Jmp(At(NoRegister, index: R11, scale: 8))),
        ("call rax", code => code->Call(Rax)),
        ("jmp 0x20000", code => code->Jmp(0x20000)),
        ("jge 0x100", code => code->JmpIf(Condition.NotLess, 0x100)),
        ("call 0x20000", code => code->Call(0x20000)),
        ("jmp 0x10005", code => code->Bind(code->Jmp())),
        ("jrcxz 0x10002", code => code->BindShort(code->JmpShort(ShortBranch.Jrcxz))),
        ("jmp 0x10002", code => code->BindShort(code->JmpShort(ShortBranch.Jmp))),
        ("ret", code => code->Ret()),
        ("iretq", code => code->Iretq()),
        ("syscall", code => code->Syscall()),
        ("pushfq", code => code->Pushfq()),
        ("lahf", code => code->Lahf()),
        ("sahf", code => code->Sahf()),
        ("cld", code => code->Cld()),
        ("rdtsc", code => code->Rdtsc()),
        ("rdpmc", code => code->Rdpmc()),
        ("endbr64", code => code->Endbr64()),
        ("lfence", code => code->Lfence()),
        ("xsave64 [rax]", code => code->Xsave64(At(Rax))),
        ("xrstor64 [rax]", code => code->Xrstor64(At(Rax))),
        ("mov edx,r11d", code => code->Mov(Edx, R11d)),
        ("mov dword ptr [rbx+0x4],edi", code => code->Mov(At(Rbx, 4), Edi)),
        ("mov qword ptr [r11],0x40", code => code->MovQword(At(R11), 64)),
        ("movzx ecx,word ptr [rbx+rcx*2]", code => code->MovzxWord(Ecx, At(Rbx, 0, Rcx, 2))),
        ("movzx ecx,ax", code => code->MovzxWord(Ecx, Eax)),
        ("cmovae eax,dword ptr [rbx]", code => code->Cmov(Condition.NotBelow, Eax, At(Rbx))),
        ("inc rdx", code => code->Inc(Rdx)),
        ("add r8,0x7F", code => code->Add(R8, 127)),
        ("add rsi,0x80", code => code->Add(Rsi, 128)),
        ("add qword ptr [rax],r9", code => code->Add(At(Rax), R9)),
        ("xor eax,dword ptr [rbx]", code => code->Xor(Eax, At(Rbx))),
        ("cmp rax,0x38", code => code->CmpShort(Rax, 56)),
        ("cmp qword ptr [rbp],0x1000", code => code->CmpQword(At(Rbp), 0x1000)),
        ("vmovups xmmword ptr [r11+0x8],xmm3", code => code->MovVector(R11, 8, 3, 16, isEvex: false)),
        ("vmovups ymmword ptr [rax+0x8],ymm12", code => code->MovVector(Rax, 8, 12, 32, isEvex: false)),
        ("vmovups xmmword ptr [r11+0x8],xmm17", code => code->MovVector(R11, 8, 17, 16, isEvex: true)),
        ("vmovups ymmword ptr [r11+0x8],ymm9", code => code->MovVector(R11, 8, 9, 32, isEvex: true)),
        ("vmovups zmmword ptr [r11+0x8],zmm30", code => code->MovVector(R11, 8, 30, 64, isEvex: true)),
        ("kmovw word ptr [r11+0x8],k1", code => code->MovMask(R11, 8, 1, isWide: false)),
        ("kmovq qword ptr [r11+0x8],k7", code => code->MovMask(R11, 8, 7, isWide: true)),
        ("mov rax,qword ptr fs:[0x0]", code =>
        {
            code->With(Prefix.Fs);
            code->Mov(Rax, At(NoRegister));
        }),
        ("mov r11,qword ptr [r12+r9*8+0x10]", code =>
        {
            // The operand of call [r12+r9*8+0x10].
            byte* operand = stackalloc byte[] { 0x54, 0xCC, 0x10 };
            code->MovFromOperand(R11, rex: 0x43, operand, 3);
        }),
    ];

    [Fact]
    public void Each_form_decodes_as_its_name_says() => Assert.All(Forms, form => Assert.Equal(form.Expected, Format(Decode(form.Emit))));

    [Fact]
    public void Each_form_is_in_the_table()
    {
        string[] notInstructions = ["Here", "Align", "Patch", "Copy", "Encode", "Put"];
        using ModuleDefinition tests = ModuleDefinition.ReadModule(typeof(AssemblerTests).Assembly.Location);
        using ModuleDefinition core = ModuleDefinition.ReadModule(typeof(X64Assembler).Assembly.Location);
        IEnumerable<string> called = tests.GetType(typeof(AssemblerTests).FullName).NestedTypes.SelectMany(type => type.Methods)
            .Where(method => method.HasBody).SelectMany(method => method.Body.Instructions)
            .Select(step => (step.Operand as MethodReference)?.FullName);
        Assert.Empty(
            new[] { typeof(X64Assembler), typeof(X64Extras) }.SelectMany(type => core.GetType(type.FullName).Methods)
                .Where(method => method.IsPublic && !notInstructions.Contains(method.Name))
                .Select(method => method.FullName).Except(called));
    }

    [Fact]
    public void Every_memory_operand_is_encoded() =>
        Gen.Select(
            Gen.Int[0, 15], Gen.Int[0, 16], Gen.Int[0, 16].Where(index => index != (int)Rsp), Gen.OneOfConst(1, 2, 4, 8),
            Gen.OneOf(Gen.Const(0), Gen.Int[-130, 130], Gen.Int)).Seeded().Sample(
            (to, start, index, scale, offset) =>
            {
                static Register Named(int number) => number == (int)NoRegister ? Register.None : Register.RAX + number;
                Instruction decoded = Decode(code => code->Mov((Reg64)to, At((Reg64)start, offset, (Reg64)index, scale)));
                Assert.Equal(
                    (Code.Mov_r64_rm64, Named(to), Named(start), Named(index), offset),
                    (decoded.Code, decoded.Op0Register, decoded.MemoryBase, decoded.MemoryIndex, (int)decoded.MemoryDisplacement64));
                Assert.True(index == (int)NoRegister || decoded.MemoryIndexScale == scale);
            },
            iter: 20_000);

    private static Instruction Decode(Emit emit)
    {
        byte[] bytes = new byte[32];
        fixed (byte* start = bytes)
        {
            var code = new X64Assembler { Writable = start, Executable = Origin };
            emit(&code);
            Instruction decoded = Decoder.Create(64, bytes, Origin).Decode();
            Assert.Equal((int)code.Position, decoded.Length);
            return decoded;
        }
    }

    private static string Format(Instruction instruction)
    {
        FormatterOptions options = FormatterOptions.CreateIntel();
        (options.HexPrefix, options.HexSuffix, options.SmallHexNumbersInDecimal) = ("0x", null, false);
        (options.MemorySizeOptions, options.ShowBranchSize, options.BranchLeadingZeros) = (MemorySizeOptions.Always, false, false);
        var output = new StringOutput();
        new IntelFormatter(options).Format(instruction, output);
        return output.ToString();
    }
}
