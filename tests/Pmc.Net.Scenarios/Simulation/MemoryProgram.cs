using System.Runtime.Intrinsics.X86;
using Iced.Intel;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>
/// Random machine code with every kind of access, whose addresses and branches follow a random number in RBX. It loops as often as its
/// argument says. Its path does not depend on what the memory holds, provided that all of it is zero, and it stores only zeros.
/// </summary>
internal sealed class MemoryProgram(int seed, Assembler a, long memory)
{
    public const int Bytes = 1 << 20;

    private static readonly AssemblerRegister64[] Pointers = [rax, rdx, rsi, rdi, r8, r11, r13];

    private readonly Random _random = new(seed);

    private AssemblerRegister64 Any => Pointers[_random.Next(Pointers.Length)];

    public static Routine Create(int seed, long memory) => new((a, _) => new MemoryProgram(seed, a, memory).Write());

    private void Write()
    {
        Label pass = a.CreateLabel();
        AssemblerRegister64[] saved = [rbx, rbp, r12, r13, r15];
        Array.ForEach(saved, a.push);
        a.mov(r15, rdi);
        a.mov(rbx, _random.NextInt64() | 1);
        a.mov(r12, memory + Bytes / 4);
        a.Label(ref pass);
        for (int i = 0; i < 40; i++)
            Step(mayBranch: true);
        a.dec(r15);
        a.jnz(pass);
        if (Avx.IsSupported)
            a.vzeroupper();
        Array.ForEach([.. Enumerable.Reverse(saved)], a.pop);
        a.ret();
    }

    /// <summary>Sets a register to a random offset: near the last ones, within a page or so, or anywhere.</summary>
    private AssemblerRegister64 Offset(AssemblerRegister64 register, int? mask = null)
    {
        a.imul(rbx, rbx, 0x5851F42D);
        a.mov(register, rbx);
        a.shr(register, 40);
        a.and(register, mask ?? new[] { 0xFF, 0x1FFF, Bytes / 4 - 1 }[_random.Next(3)]);
        return register;
    }

    private AssemblerRegister64 Pointer(AssemblerRegister64 register)
    {
        a.add(Offset(register), r12);
        return register;
    }

    private void Step(bool mayBranch)
    {
        int shift = _random.Next(-200, 200);
        switch (_random.Next(mayBranch ? 19 : 16))
        {
            case 0: a.mov(r9, __[Pointer(Any) + shift]); break;
            case 1: a.mov(__word_ptr[r12 + Offset(Any) * 2 + shift], 0); break;
            case 2: a.and(__qword_ptr[Pointer(Any)], r11); break;
            case 3: a.movups(xmm2, __[Pointer(Any) + shift]); break;
            case 4: Pointer(rdx); a.@lock.add(__byte_ptr[rdx], 0); break;
            case 5: a.mov(r11, __.fs[Offset(r11, 0x38)]); break;
            case 6: a.prefetcht0(__[Pointer(Any)]); break;
            case 7: a.mov(r9d, __[r12 + r15 * 8 + shift]); break;
            case 8: Stack(); break;
            case 9 or 10: Strings(); break;
            case 11: a.mov(eax, 39); a.syscall(); a.nop(); break;
            case 12 or 13 when Avx2.IsSupported: Lanes(shift); break;
            case 14: a.imul(rcx, r15, _random.Next(-3, 20) * 64); a.movzx(ecx, __byte_ptr[r12 + rcx]); break;
            case < 16: a.div(SafeDivisor()); break;
            default: Branch(); break;
        }
    }

    private AssemblerRegister64 SafeDivisor()
    {
        a.xor(edx, edx);
        return rbx;
    }

    private void Stack()
    {
        int words = _random.Next(1, 12);
        a.push(rbp);
        a.mov(rbp, rsp);
        a.push(__qword_ptr[Pointer(Any)]);
        for (int i = 0; i < words; i++)
            a.push(Any);
        for (int i = 0; i < words; i++)
            a.pop(Any);
        a.pop(__qword_ptr[rsp - 72]);
        a.leave();
    }

    private void Strings()
    {
        bool isBackwards = _random.Next(3) == 0;
        Pointer(rsi);
        Pointer(rdi);
        Offset(rcx, _random.Next(2) == 0 ? 3 : 127);
        a.xor(eax, eax);
        if (isBackwards)
            a.std();
        Action[] forms =
        [
            () => a.rep.movsb(), () => a.rep.movsq(), () => a.rep.stosd(), () => a.repe.cmpsw(), () => a.repne.scasb(), () => a.rep.lodsb(),
            a.movsq, () => { a.rep.stosb(); a.rep.movsb(); },
        ];
        forms[_random.Next(forms.Length)]();
        if (isBackwards)
            a.cld();
    }

    private void Lanes(int shift)
    {
        a.vmovq(xmm1, rbx);
        a.vpmovsxbd(ymm1, xmm1);
        a.vpsrld(ymm0, ymm1, 22);
        a.vpxor(ymm2, ymm2, ymm2);
        AssemblerRegister64 start = Pointer(Any);
        switch (_random.Next(5))
        {
            case 0: a.vpgatherdd(ymm2, __[start + ymm0 * 8 + shift], ymm1); break;
            case 1: a.vgatherdpd(ymm2, __[start + xmm0 * 4], ymm1); break;
            case 2: a.vpmovsxdq(ymm0, xmm0); a.vpgatherqd(xmm2, __[start + ymm0 * 2], xmm1); break;
            case 3: a.vpmaskmovd(__[start + shift], ymm1, ymm2); break;
            default: a.vmaskmovpd(xmm2, xmm1, __[start]); break;
        }
    }

    /// <summary>A conditional or an indirect branch that is random, or follows the count of passes.</summary>
    private void Branch()
    {
        Label skip = a.CreateLabel(), stay = a.CreateLabel();
        bool isIndirect = _random.Next(3) == 0;
        a.test(_random.Next(2) == 0 ? Offset(rcx) : r15, _random.Next(1, 4));
        if (isIndirect)
        {
            a.lea(r11, __[skip]);
            a.lea(rcx, __[stay]);
            a.cmovz(r11, rcx);
            a.mov(__[rsp - 8], r11);
            (_random.Next(2) == 0 ? () => a.jmp(r11) : (Action)(() => a.jmp(__qword_ptr[rsp - 8])))();
        }
        else
        {
            a.jnz(skip);
        }

        a.Label(ref stay);
        Step(mayBranch: false);
        a.Label(ref skip);
        a.nop();
    }
}
