using Iced.Intel;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>
/// Machine code that keeps to no convention: flags, R11 and the red zone stay live across every kind of transfer, and all of
/// them end up in the result. It loops as often as its argument says, and each pass takes the same path.
/// </summary>
internal sealed unsafe class RandomProgram(int seed, Assembler a, Routine routine)
{
    private static readonly AssemblerRegister64[] Registers = [rax, rbx, rcx, rdx, rsi, rdi, r8, r9, r10, r11, r14];

    private readonly Random _random = new(seed);
    private readonly List<Action> _subroutines = [];

    private AssemblerRegister64 Any => Registers[_random.Next(Registers.Length)];

    public static Routine Create(int seed) => new((a, routine) => new RandomProgram(seed, a, routine).Write());

    private void Write()
    {
        Label pass = a.CreateLabel();
        foreach (AssemblerRegister64 saved in new[] { rbx, r12, r13, r14, r15 })
            a.push(saved);
        a.mov(r15, rdi);
        a.xor(r13d, r13d);

        a.Label(ref pass);
        foreach (AssemblerRegister64 register in Registers)
            a.mov(register, _random.NextInt64());
        for (int slot = 0; slot < 64; slot += 8)
            a.AddInstruction(Instruction.Create(Code.Mov_rm64_r64, routine.Slot(slot), Any));
        a.mov(__[rsp - 64], Any);
        a.mov(__[rsp - 128], Any);
        a.cmp(Any, Any);
        Steps(50, depth: 0);

        a.adc(r13, __[rsp - 64]);
        a.add(r13, __[rsp - 128]);
        foreach (AssemblerRegister64 register in Registers)
        {
            a.rol(r13, 7);
            a.add(r13, register);
        }

        a.dec(r15);
        a.jnz(pass);
        a.mov(rax, r13);
        foreach (AssemblerRegister64 saved in new[] { r15, r14, r13, r12, rbx })
            a.pop(saved);
        a.ret();
        for (int i = 0; i < _subroutines.Count; i++)
            _subroutines[i]();
    }

    private void Steps(int count, int depth)
    {
        for (int i = 0; i < count; i++)
        {
            if (depth < 2 && _random.Next(3) == 0)
                Transfer(depth);
            else
                Compute();
        }
    }

    private void Compute()
    {
        MemoryOperand slot = routine.Slot(_random.Next(8) * 8);
        switch (_random.Next(13))
        {
            case 0: a.add(Any, Any); break;
            case 1: a.adc(Any, Any); break;
            case 2: a.sbb(Any, _random.Next()); break;
            case 3: a.inc(Any); break;
            case 4: a.lea(Any, __[Any + Any * 2 + 5]); break;
            case 5: a.cmovo(Any, Any); break;
            case 6: a.cmovp(Any, Any); break;
            case 7: a.cmovle(Any, Any); break;
            case 8: a.AddInstruction(Instruction.Create(Code.Adc_r64_rm64, Any, slot)); break;
            case 9: a.AddInstruction(Instruction.Create(Code.Xchg_rm64_r64, slot, Any)); break;
            case 10: a.AddInstruction(Instruction.Create(Code.Cmpxchg_rm64_r64, slot, Any)); break;
            case 11 when System.Runtime.Intrinsics.X86.Bmi2.IsSupported:
                a.AddInstruction(Instruction.Create(Code.VEX_Mulx_r64_r64_rm64, Any, Any, slot));
                break;
            default: a.AddInstruction(Instruction.Create(Code.Mov_r8_rm8, Register.DH, slot)); break;
        }
    }

    private void Transfer(int depth)
    {
        Label target = a.CreateLabel();
        int kind = _random.Next(9);
        if (kind >= 5)
        {
            Call(target, kind, depth);
            return;
        }

        if (kind == 4)
            a.lea(r12, __[target]);
        Action<Label> branch = kind switch { 0 => a.jl, 1 => a.jb, 2 => a.loopne, 3 => a.jmp, _ => _ => a.jmp(r12) };
        branch(target);
        Steps(2, depth: kind == 2 ? 2 : depth + 1);
        a.Label(ref target);
        a.nop();
    }

    private void Call(Label target, int kind, int depth)
    {
        a.lea(r12, __[target]);
        if (kind == 5)
        {
            a.call(target);
        }
        else if (kind == 6)
        {
            a.AddInstruction(Instruction.Create(Code.Mov_rm64_r64, routine.Slot(64), Register.R12));
            a.AddInstruction(Instruction.Create(Code.Call_rm64, routine.Slot(64)));
        }
        else if (kind == 7)
        {
            a.push(r12);
            a.call(__qword_ptr[rsp]);
        }
        else
        {
            a.call(r12);
        }

        _subroutines.Add(() =>
        {
            a.Label(ref target);
            Steps(3, depth + 1);
            if (kind == 7)
                a.ret(8);
            else
                a.ret();
        });
    }
}
