using PmcNet.Instrumentation.Translation;

namespace PmcNet.Instrumentation;

/// <summary>The routines at the head of a thread's code cache.</summary>
internal static unsafe class ThreadStubs
{
    /// <summary>Room for all that <see cref="SavedState"/> names.</summary>
    public const int VectorStateBytes = 16 << 10;

    // x87, SSE, AVX, AVX-512 and the APX registers: whatever compiled C# may touch. The CPU leaves out what it lacks.
    private const uint SavedState = 0x800E7;

    public static void Write(ThreadContext* context, byte* vectorState)
    {
        CodeWriter* code = &context->Hot;
        code->Position = 0;

        // It lies at offset 0, which is what an empty return slot holds.
        context->LookupStub = code->Here();
        code->PutRelative(Op.LoadR11, &context->Target);
        TraceBuilder.PutLookup(context, code);

        context->DispatchStub = code->Here();
        WriteDispatch(context, code, vectorState);

        context->MissStub = code->Here();
        code->PutRelative(Op.LoadR11, &context->SavedR11);
        WriteExit(context, code, ExitKind.LookupMiss);

        context->SystemCallStub = code->Here();
        code->Put(Op.SystemCall);
        context->ResumeStub = code->Here();
        WriteExit(context, code, ExitKind.Resume);

        // Called from native code, it returns into the translation of its caller.
        context->EnterStub = Aligned(code);
        code->PutRelative(0x8F05, &context->Target); // pop [Target]
        code->PutRelative32(Op.StoreConstant, &context->IsTranslating, 1);
        code->PutRelative32(0x813D, &context->MustFlush, 0); // cmp dword [MustFlush], 0
        code->PutRelative(Op.JumpIfNotEqual, (void*)context->ResumeStub);
        code->PutRelative(Op.Jump, (void*)context->LookupStub);

        // Natively it does nothing. The next stub stands for its translation, and returns to native code.
        context->LeaveStub = Aligned(code);
        code->Put(Op.Return);
        context->LeftStub = code->Here();
        code->PutRelative32(Op.StoreConstant, &context->IsTranslating, 0);
        code->Put(Op.Return);
    }

    // NativeAOT takes the low bits of a managed function pointer for a tag.
    private static ulong Aligned(CodeWriter* code)
    {
        code->Position = (code->Position + 15) & ~15u;
        return code->Here();
    }

    private static void WriteExit(ThreadContext* context, CodeWriter* code, ExitKind kind)
    {
        code->PutRelative32(Op.StoreConstant, &context->Exit, (uint)kind);
        code->PutRelative(Op.Jump, (void*)context->DispatchStub);
    }

    /// <summary>Saves <see cref="Registers"/> on the translator's own stack, since the program may be on a small signal stack.</summary>
    private static void WriteDispatch(ThreadContext* context, CodeWriter* code, byte* vectorState)
    {
        code->PutRelative(0x488925, &context->ProgramStack); // mov [ProgramStack], rsp
        code->PutRelative(0x488B25, &context->StackTop); // mov rsp, [StackTop]
        code->Put(0x6A00_6A00_8C1424); // push 0, for alignment; push 0; mov [rsp], ss
        code->PutRelative(Op.Push, &context->ProgramStack);
        code->Put(0x9C_6A00_8C0C24_6A00); // pushfq; push 0; mov [rsp], cs; push 0, for the address
        for (int register = 15; register >= 0; register--)
            code->Put(register < 8 ? 0x50u + (uint)register : 0x4148u + (uint)register);

        code->Put32(0xFC_31D2_B8, SavedState); // cld; xor edx, edx; mov eax
        code->PutRelative(0x480FAE25, vectorState); // xsave64
        code->Put64(0x4889E6_48BF, (ulong)context); // mov rsi, rsp; mov rdi
        code->Put64(Op.SetRax, (ulong)(delegate*<ThreadContext*, Registers*, void>)&Dispatcher.Run);
        code->Put32(0xFFD0_31D2_B8, SavedState); // call rax; xor edx, edx; mov eax
        code->PutRelative(0x480FAE2D, vectorState); // xrstor64

        // The stack pointer's slot goes into RBP, which the next slot overwrites.
        for (int register = 0; register < 16; register++)
            code->Put(register == 4 ? 0x5D : register < 8 ? 0x58u + (uint)register : 0x4150u + (uint)register);

        // iretq also serialises, which code written through another mapping calls for.
        code->Put(0x48CF);
    }
}
