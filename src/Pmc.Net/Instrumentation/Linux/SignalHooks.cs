using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Wraps the signal handlers that look at the interrupted address: the runtime's for suspension, and those for faults.
/// On a thread that is not in translated code, the wrapper jumps straight to the handler.
/// </summary>
internal static unsafe class SignalHooks
{
    private const int FirstInternalSignal = 32, LastSignal = 64;

    private static int s_used;

    /// <summary>Maps the wrappers. Returns false where executable memory is refused.</summary>
    public static bool Publish(ProcessContext* process, uint contextKey)
    {
        byte* buffer = stackalloc byte[4096];
        var code = new X64Assembler { Writable = buffer };
        for (int hook = 0; hook < ProcessContext.MaxHooks; hook++)
        {
            code.Mov(Eax, hook);
            code.Jmp(ProcessContext.HookBytes);
            code.Align();
        }

        WriteWrapper(&code, process, contextKey);
        return (process->Hooks = (ulong)ExecutableMemory.Publish(new ReadOnlySpan<byte>(buffer, (int)code.Position))) != 0;
    }

    /// <summary>Wraps each handler that is not wrapped yet. Returns false if the program has installed too many different ones.</summary>
    public static bool Install(ProcessContext* process, bool thorough)
    {
        SignalAction action;
        process->HooksAreSuspect = false;
        for (int signal = 1; signal <= LastSignal; signal++)
        {
            bool isHooked = SignalHandler.IsHooked(process, signal);
            if (!(isHooked || thorough) || process->SystemCall(SystemCalls.SetAction, signal, 0, (long)&action, sizeof(ulong)) != 0)
                continue;

            // The C library's signals for setuid and cancellation use the alternate stack too, but are too rare to count.
            bool hasHandler = action.Handler > SignalAction.Ignore;
            bool isInternal = signal >= FirstInternalSignal && signal < process->ActivationSignal;
            process->SignalStackIsShared |= hasHandler && !isHooked && !isInternal && (action.Flags & SignalAction.OnSignalStack) != 0;
            if (!hasHandler || !isHooked || action.Handler - process->Hooks < ProcessContext.HookBytes)
                continue;

            int hook = new ReadOnlySpan<ulong>(process->HookedHandlers, s_used).IndexOf(action.Handler);
            if (hook < 0 && s_used == ProcessContext.MaxHooks)
                return false;
            if (hook < 0)
                process->HookedHandlers[hook = s_used++] = action.Handler;

            action.Handler = process->Hooks + (ulong)hook * ProcessContext.HookSize;
            action.Flags |= SignalAction.TakesContext;
            if (process->SystemCall(SystemCalls.SetAction, signal, (long)&action, 0, sizeof(ulong)) != 0)
                return false;
        }

        return true;
    }

    // The wrapper is entered with the hook's number in EAX and the handler's arguments in RDI, RSI and RDX.
    // It keeps the wrapped handler in R8, and the thread's context in RAX.
    private static void WriteWrapper(X64Assembler* code, ProcessContext* process, uint contextKey)
    {
        ThreadContext model;
        ThreadContext* at = &model;
        Mem InContext(void* field) => At(Rax, (int)((byte*)field - (byte*)at));
        Mem interrupted = At(Rdx, SignalHandler.RipAt), isInPlace = InContext(&at->Linux.IsRecoveringInPlace);
        Mem target = InContext(&at->Target), resumeStub = InContext(&at->X64.ResumeStub);
        uint JumpIf(Reg64 register, Condition condition, int value)
        {
            code->Cmp(register, value);
            return code->JmpIf(condition);
        }

        // Five words are pushed, so that the stack is aligned for a call.
        void PushArguments() => PushAll(code, Rdi, Rsi, Rdx, R8, Rax);

        code->Mov(R8, (ulong)process->HookedHandlers);
        code->Mov(R8, At(R8, index: Rax, scale: 8));
        uint noSignalContext = JumpIf(Rdx, Condition.Equal, 0);

        // The thread's follower is the context if the signal came in its translator or its cache.
        code->Mov(R9, (ulong)&process->Orders.Followers);
        code->Mov(R9, At(R9));
        uint neverFollowed = JumpIf(R9, Condition.Equal, 0);
        code->Mov(Eax, SystemCalls.GetThreadId);
        code->Syscall();
        code->Mov(Rax, At(R9, index: Rax, scale: 8));
        uint notFollowed = JumpIf(Rax, Condition.Equal, 0);
        code->Mov(Rcx, At(Rdx, SignalHandler.RspAt));
        code->Sub(Rcx, InContext(&at->X64.StackBottom));
        uint onFollowersStack = JumpIf(Rcx, Condition.Below, Limits.StackBytes);
        code->Mov(Ecx, isInPlace);
        uint inFollowersRecovery = JumpIf(Rcx, Condition.NotEqual, 0);
        code->Mov(Rcx, interrupted);
        code->Sub(Rcx, InContext(&at->CodeAddress));
        uint inFollowersCache = JumpIf(Rcx, Condition.Below, (int)Limits.CodeBytes);

        code->Bind(neverFollowed);
        code->Bind(notFollowed);
        PushArguments();
        code->Mov(Edi, (int)contextKey);
        code->Mov(Rax, (ulong)Libc.Export("pthread_getspecific"));
        code->Call(Rax);
        PopAll(code, Rcx, R8, Rdx, Rsi, Rdi);
        uint notInstrumented = JumpIf(Rax, Condition.Equal, 0);

        // Find out whether the signal came in the translator, in a trace, or elsewhere.
        foreach (uint branch in new[] { onFollowersStack, inFollowersRecovery, inFollowersCache })
            code->Bind(branch);
        code->Mov(Rcx, At(Rdx, SignalHandler.RspAt));
        code->Sub(Rcx, InContext(&at->X64.StackBottom));
        uint inTranslator = JumpIf(Rcx, Condition.Below, Limits.StackBytes);
        code->Mov(Ecx, isInPlace);
        uint inRecovery = JumpIf(Rcx, Condition.NotEqual, 0);
        code->Mov(Rcx, interrupted);
        code->Sub(Rcx, InContext(&at->CodeAddress));
        code->Lea(Rcx, At(Rcx, -(int)Limits.HotStart));
        uint notInTrace = JumpIf(Rcx, Condition.NotBelow, (int)(Limits.ColdStart - Limits.HotStart));

        // Recover on the translator's stack, which is free. But stay on the alternate signal stack if that is in use.
        PushArguments();
        code->Mov(Rcx, Rsp);
        code->Sub(Rcx, At(Rdx, SignalHandler.StackAt));
        code->Cmp(Rcx, At(Rdx, SignalHandler.StackSizeAt));
        code->Mov(Rcx, Rsp);
        code->Set(Condition.Below, isInPlace);
        code->Cmov(Condition.NotBelow, Rsp, InContext(&at->X64.StackTop));
        PushAll(code, Rcx, Rcx);
        code->Mov(Rcx, Rax);
        code->Mov(Rax, (ulong)(delegate*<int, byte*, byte*, ThreadContext*, SignalRoute>)&SignalHandler.OnSignal);
        code->Call(Rax);
        code->Mov(Rcx, Rax);
        PopAll(code, Rsp, Rax, R8, Rdx, Rsi, Rdi);
        code->MovDword(isInPlace, 0);
        uint pass = JumpIf(Rcx, Condition.Equal, (int)SignalRoute.Pass), swallow = JumpIf(Rcx, Condition.Equal, (int)SignalRoute.Swallow);
        uint translate = JumpIf(Rcx, Condition.Equal, (int)SignalRoute.Translate);

        // SignalRoute.CallAndResume
        PushAll(code, Rax, Rdx, Rdx);
        code->Call(R8);
        PopAll(code, Rdx, Rdx, Rax);
        code->Mov(Rcx, interrupted);
        code->Mov(target, Rcx);
        code->Mov(Rcx, resumeStub);
        code->Mov(interrupted, Rcx);
        code->Bind(swallow);
        code->Ret();

        code->Bind(translate);
        code->Mov(target, R8);
        code->Jmp(resumeStub);

        // The translator is managed code on a stack that the runtime cannot walk, so show the handler a native address instead.
        code->Bind(inTranslator);
        code->Bind(inRecovery);
        code->Push(interrupted);
        code->Mov(Rcx, resumeStub);
        code->Mov(interrupted, Rcx);
        PushAll(code, Rdx, Rdx);
        code->Call(R8);
        PopAll(code, Rdx, Rdx);
        code->Pop(interrupted);
        code->Ret();

        foreach (uint branch in new[] { noSignalContext, notInstrumented, notInTrace, pass })
            code->Bind(branch);
        code->Jmp(R8);
    }

    public static void PushAll(X64Assembler* code, params Reg64[] registers)
    {
        foreach (Reg64 register in registers)
            code->Push(register);
    }

    public static void PopAll(X64Assembler* code, params Reg64[] registers)
    {
        foreach (Reg64 register in registers)
            code->Pop(register);
    }
}
