using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>The routines at the head of a thread's code cache.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class ThreadStubs
{
    /// <summary>Room for all that <see cref="SavedState"/> names.</summary>
    public const int VectorStateBytes = 16 << 10;

    // x87, SSE, AVX, AVX-512 and the APX registers: whatever compiled C# may touch. The CPU leaves out what it lacks.
    private const int SavedState = 0x800E7;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Write(ThreadContext* context, byte* vectorState)
    {
        X64Assembler* code = &context->Hot;
        X64State* x64 = &context->X64;

        // The lookup stub lies at offset 0, which is what an empty slot in the table of returns holds.
        x64->LookupStub = code->Here();
        code->Mov(R11, At(&context->Target));
        TraceBuilder.PutLookup(context);

        x64->DispatchStub = code->Here();
        WriteDispatch(context, code, vectorState);

        x64->MissStub = WriteExitInFlight(context, ExitKind.LookupMiss);
        x64->ArrivalStub = WriteExitInFlight(context, ExitKind.Arrival);

        x64->SystemCallStub = code->Here();
        code->Syscall();
        x64->ResumeStub = code->Here();
        code->MovDword(At(&context->Exit), (int)ExitKind.Resume);
        code->Jmp(x64->DispatchStub);

        // Another thread calls clone from here, and this cache's thread is its child.
        x64->BirthStub = code->Here();
        code->Syscall();
        code->Mov(Rcx, Rax);
        uint inChild = code->JmpShort(ShortBranch.Jrcxz);
        code->Jmp(At(&context->Follow.ParentResume));
        code->BindShort(inChild);
        code->Jmp(x64->ResumeStub);

        // Native code calls this stub, and it returns into the translation of its caller.
        // C# calls it and the next, so they are aligned: NativeAOT takes the low bits of a function pointer for a tag.
        x64->EnterStub = code->Align();
        code->Pop(At(&context->Target));
        code->MovDword(At(&context->IsTranslating), 1);
        code->Mov(At(&x64->EntryStack), Rsp);
        code->Mov(Rax, At(&context->MustFlush));
        code->Test(Rax);
        code->JmpIf(Condition.NotEqual, x64->ResumeStub);
        code->Jmp(x64->LookupStub);

        // Natively the leave stub does nothing. The dispatcher uses the next stub as its translation, which returns to native code.
        x64->AfterLeaving = x64->LeaveStub = code->Align();
        code->Ret();
        x64->LeftStub = code->Here();
        code->MovDword(At(&context->IsTranslating), 0);
        code->Jmp(At(&x64->AfterLeaving));

        x64->LeavingStub = code->Here();
        code->MovDword(At(&context->Exit), (int)ExitKind.Leaving);
        code->Jmp(x64->DispatchStub);
    }

    /// <summary>
    /// Whether code begins as the entry stub does, in this release and the earlier ones: it pops a word and sets another.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool IsEnterStub(byte* code)
    {
        const ushort PopToMemory = 0x058F, StoreDword = 0x05C7;
        return *(ushort*)code == PopToMemory && *(ushort*)(code + 6) == StoreDword && *(int*)(code + 12) == 1;
    }

    /// <summary>Does what the program's own <c>iretq</c> would, and returns its target.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong PopInterruptFrame(Registers* registers)
    {
        var frame = (ulong*)registers->Rsp;
        registers->Flags = frame[2];
        registers->Rsp = frame[3];
        return frame[0];
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong WriteExitInFlight(ThreadContext* context, ExitKind kind)
    {
        ulong stub = context->Hot.Here();
        context->Hot.Mov(R11, At(&context->X64.SavedR11));
        context->Hot.MovDword(At(&context->Exit), (int)kind);
        context->Hot.Jmp(context->X64.DispatchStub);
        return stub;
    }

    /// <summary>Saves <see cref="Registers"/> on the translator's own stack, since the program may be on a small signal stack.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void WriteDispatch(ThreadContext* context, X64Assembler* code, byte* vectorState)
    {
        code->Mov(At(&context->X64.ProgramStack), Rsp);
        code->Mov(Rsp, At(&context->X64.StackTop));
        code->Push(value: 0); // for alignment
        code->Push(value: 0);
        code->Mov(At(Rsp), SegmentRegister.Ss);
        code->Push(At(&context->X64.ProgramStack));
        code->Pushfq();
        code->Push(value: 0);
        code->Mov(At(Rsp), SegmentRegister.Cs);
        code->Push(value: 0); // the dispatcher fills in RIP
        for (int register = (int)R15; register >= 0; register--)
            code->Push((Reg64)register);

        code->Cld();
        code->Mov(Edx, 0);
        code->Mov(Eax, SavedState);
        code->Xsave64(At(vectorState));
        code->Mov(Rdi, (ulong)context);
        code->Mov(Rsi, Rsp);
        code->Mov(Rax, (ulong)(delegate*<ThreadContext*, Registers*, void>)&Dispatcher.Run);
        code->Call(Rax);
        code->Mov(Edx, 0);
        code->Mov(Eax, SavedState);
        code->Xrstor64(At(vectorState));

        // The stack pointer's slot is popped into RBP, which the next slot overwrites.
        for (Reg64 register = Rax; register <= R15; register++)
            code->Pop(register == Rsp ? Rbp : register);

        // iretq also serialises the CPU, which is needed after code was written through another mapping.
        code->Iretq();
    }
}
