using PmcNet.Instrumentation.Translation;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Wraps the handlers that look at the interrupted address: the runtime's for suspension, and those for faults.
/// On a thread that is not in translated code, the wrapper jumps straight to the handler.
/// </summary>
internal static unsafe class SignalHooks
{
    private const int SignalActionCall = 13, ReadProcessMemoryCall = 310, FirstInternalSignal = 32, LastSignal = 64;
    private const ulong TakesContext = 4, IgnoreHandler = 1;

    private static int s_used;

    /// <summary>Maps the wrappers. False where executable memory is refused.</summary>
    public static bool Publish(ProcessContext* process, uint contextKey)
    {
        byte* buffer = stackalloc byte[4096];
        var code = new CodeWriter { Writable = buffer };
        const uint Common = ProcessContext.MaxHooks * ProcessContext.HookSize;
        for (uint hook = 0; hook < ProcessContext.MaxHooks; hook++)
        {
            code.Position = hook * ProcessContext.HookSize;
            code.Put32(0xB8, hook); // mov eax
            code.PutRelative(Op.Jump, (void*)Common);
        }

        code.Position = Common;
        WriteWrapper(&code, process, contextKey);

        uint systemCall = code.Position = (code.Position + 15) & ~15u;
        code.Put(0x4889F8_4889F7); // mov rax, rdi; mov rdi, rsi
        code.Put(0x4889D6_4889CA); // mov rsi, rdx; mov rdx, rcx
        code.Put(0x4D89C2_0F05_C3); // mov r10, r8; syscall; ret

        uint copyMemory = code.Position = (code.Position + 15) & ~15u;
        code.Put(0x51_52_4989E2); // push rcx, rdx; mov r10, rsp: the source's iovec
        code.Put(0x51_56_4889E6); // push rcx, rsi; mov rsi, rsp: the destination's
        code.Put32(0xBA, 1); // mov edx
        code.Put(0x4989D0_4531C9); // mov r8, rdx; xor r9d, r9d
        code.Put32(0xB8, ReadProcessMemoryCall); // mov eax
        code.Put(0x0F05_4883C420_C3); // syscall; add rsp, 32; ret

        uint atomicAdd = code.Position = (code.Position + 15) & ~15u;
        code.Put(0xF00137_C3); // lock add [rdi], esi; ret

        byte* mapped = ExecutableMemory.Publish(new ReadOnlySpan<byte>(buffer, (int)code.Position));
        process->Hooks = (ulong)mapped;
        process->SystemCall = (delegate*<long, long, long, long, long, long>)(mapped + systemCall);
        process->CopyMemory = (delegate*<long, void*, ulong, ulong, long>)(mapped + copyMemory);
        process->AtomicAdd = (delegate*<int*, int, void>)(mapped + atomicAdd);
        process->Id = Environment.ProcessId;
        return mapped != null;
    }

    /// <summary>Wraps each handler that is not wrapped yet. False if the program has installed too many different ones.</summary>
    public static bool Install(ProcessContext* process, bool thorough)
    {
        // The kernel's struct sigaction: handler, flags, restorer, mask.
        ulong* action = stackalloc ulong[4];
        process->HooksAreSuspect = false;
        for (int signal = 1; signal <= LastSignal; signal++)
        {
            bool isHooked = Recovery.IsHooked(process, signal);
            if (!(isHooked || thorough) || process->SystemCall(SignalActionCall, signal, 0, (long)action, sizeof(ulong)) != 0
                || action[0] <= IgnoreHandler)
            {
                continue;
            }

            // The C library's own two, for setuid and cancellation, ask for that stack as well, but all but never come.
            bool isInternal = signal >= FirstInternalSignal && signal < process->ActivationSignal;
            process->SignalStackIsShared |= !isHooked && !isInternal && (action[1] & Recovery.OnSignalStack) != 0;
            if (!isHooked || action[0] - process->Hooks < ProcessContext.MaxHooks * ProcessContext.HookSize)
                continue;

            int hook = new ReadOnlySpan<ulong>(process->HookedHandlers, s_used).IndexOf(action[0]);
            if (hook < 0 && s_used == ProcessContext.MaxHooks)
                return false;
            if (hook < 0)
                process->HookedHandlers[hook = s_used++] = action[0];

            action[0] = process->Hooks + (ulong)hook * ProcessContext.HookSize;
            action[1] |= TakesContext;
            if (process->SystemCall(SignalActionCall, signal, (long)action, 0, sizeof(ulong)) != 0)
                return false;
        }

        return true;
    }

    // Entered with the hook's number in EAX and the handler's arguments in RDI, RSI and RDX. R8 then holds the wrapped
    // handler, and RAX the thread's context.
    private static void WriteWrapper(CodeWriter* code, ProcessContext* process, uint contextKey)
    {
        const uint Rsp = Recovery.RegistersAt + Recovery.Rsp * 8, Rip = Recovery.RegistersAt + Recovery.Rip * 8;
        const ulong PushArguments = 0x57_56_52_4150_50, JumpIfBelow = 0x0F82, JumpIfNotBelow = 0x0F83;
        const ulong LoadFromSignal = 0x488B8A, StoreToSignal = 0x48898A, LoadFromContext = 0x488B88, SubtractFromContext = 0x482B88;
        ThreadContext model;
        ThreadContext* at = &model;
        uint OffsetOf(void* field) => (uint)((byte*)field - (byte*)at);
        List<uint> toPass = [];

        code->Put64(0x49B8, (ulong)process->HookedHandlers); // mov r8
        code->Put(0x4D8B04C0_4885D2); // mov r8, [r8 + rax * 8]; test rdx, rdx
        toPass.Add(code->PutForward(Op.JumpIfEqual));
        code->Put(PushArguments);
        code->Put32(0xBF, contextKey); // mov edi
        code->Put64(Op.SetRax, (ulong)Libc.Export("pthread_getspecific"));
        code->Put(0xFFD0_59_4158_5A_5E_5F); // call rax; pop rcx, r8, rdx, rsi, rdi
        code->Put(0x4885C0); // test rax, rax
        toPass.Add(code->PutForward(Op.JumpIfEqual));

        code->Put32(LoadFromSignal, Rsp);
        code->Put32(SubtractFromContext, OffsetOf(&at->StackBottom));
        code->Put32(0x4881F9, Limits.StackBytes); // cmp rcx
        uint toHide = code->PutForward(JumpIfBelow);
        code->Put32(0x8B88, OffsetOf(&at->IsRecoveringInPlace)); // mov ecx, [rax + IsRecoveringInPlace]
        uint alsoToHide = code->PutForward(0x85C9_0000 | Op.JumpIfNotEqual); // test ecx, ecx
        code->Put32(LoadFromSignal, Rip);
        code->Put32(SubtractFromContext, OffsetOf(&at->HotAddress));
        code->Put32(0x4881F9, Limits.ColdStart - Limits.HotStart); // cmp rcx
        toPass.Add(code->PutForward(JumpIfNotBelow));

        // In a trace, so the translator's stack is free. But the alternate signal stack must not be left while it is in use.
        code->Put(PushArguments);
        code->Put(0x4889E1_482B4A00 | Recovery.SignalStackAt); // mov rcx, rsp; sub rcx, [rdx + its start]
        code->Put(0x483B4A00 | Recovery.SignalStackSizeAt); // cmp rcx, [rdx + its size]
        code->Put32(0x4889E1_0F9280, OffsetOf(&at->IsRecoveringInPlace)); // mov rcx, rsp; setb [rax + IsRecoveringInPlace]
        code->Put32(0x480F43A0, OffsetOf(&at->StackTop)); // cmovnb rsp, [rax + StackTop]
        code->Put(0x51_51_4889C1); // push rcx, twice; mov rcx, rax
        code->Put64(Op.SetRax, (ulong)(delegate*<int, byte*, byte*, ThreadContext*, SignalRoute>)&Recovery.OnSignal);
        code->Put(0xFFD0_5C_89C1); // call rax; pop rsp; mov ecx, eax
        code->Put(0x58_4158_5A_5E_5F); // pop rax, r8, rdx, rsi, rdi
        code->Put32(0xC680, OffsetOf(&at->IsRecoveringInPlace)); // mov byte [rax + IsRecoveringInPlace], 0
        code->Put(0);
        uint JumpOn(SignalRoute route)
        {
            code->Put(0x83F900 | (uint)route); // cmp ecx
            return code->PutForward(Op.JumpIfEqual);
        }

        toPass.Add(JumpOn(SignalRoute.Pass));
        uint toTranslate = JumpOn(SignalRoute.Translate), toReturn = JumpOn(SignalRoute.Swallow);

        code->Put(0x50_52_52_41FFD0); // push rax, rdx, rdx; call r8
        code->Put32(0x5A_5A_58_000000 | LoadFromSignal, Rip); // pop rdx, rdx, rax
        code->Put32(0x488988, OffsetOf(&at->Target)); // mov [rax + Target], rcx
        code->Put32(LoadFromContext, OffsetOf(&at->ResumeStub));
        code->Put32(StoreToSignal, Rip);
        code->Patch(toReturn, code->Here());
        code->Put(Op.Return);

        code->Patch(toTranslate, code->Here());
        code->Put32(0x4C8980, OffsetOf(&at->Target)); // mov [rax + Target], r8
        code->Put32(0xFFA0, OffsetOf(&at->ResumeStub)); // jmp [rax + ResumeStub]

        // In the translator, which is managed code on a foreign stack. The runtime must not try to walk that.
        code->Patch(toHide, code->Here());
        code->Patch(alsoToHide, code->Here());
        code->Put32(0xFFB2, Rip); // push [rdx + Rip]
        code->Put32(LoadFromContext, OffsetOf(&at->ResumeStub));
        code->Put32(StoreToSignal, Rip);
        code->Put(0x52_52_41FFD0_5A_5A); // push rdx, twice; call r8; pop rdx, twice
        code->Put32(0x8F82, Rip); // pop [rdx + Rip]
        code->Put(Op.Return);

        foreach (uint branch in toPass)
            code->Patch(branch, code->Here());
        code->Put(0x41FFE0); // jmp r8
    }
}
