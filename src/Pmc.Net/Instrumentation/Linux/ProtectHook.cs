using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Has the C library's <c>mprotect</c> call <see cref="PatchWatch"/> first, since the translator sees only the system calls of
/// instrumented threads. The function's first instruction, <c>mov eax, 10</c>, becomes a jump of the same length.
/// </summary>
internal static unsafe class ProtectHook
{
    /// <summary>Returns false, and does nothing, where the function begins otherwise or where code may not be made writable.</summary>
    public static bool Install(ProcessContext* process)
    {
        ulong expected = 0;
        var code = new X64Assembler { Writable = (byte*)&expected };
        code.Mov(Eax, SystemCalls.Protect);
        code.Syscall();
        byte* site = CodePatch.SiteOf((byte*)Libc.Export("mprotect"));
        if (site == null || (*(ulong*)site & ((1UL << 8 * (int)code.Position) - 1)) != expected)
            return false;
        byte* hook = CodePatch.MapNear(site);
        if (hook == null)
            return false;

        code = new X64Assembler { Writable = hook, Executable = (ulong)hook };
        Write(&code, process, site + CodePatch.JumpLength);
        return CodePatch.TryApply(process, site, hook, &process->ProtectHook);
    }

    private static void Write(X64Assembler* code, ProcessContext* process, byte* rest)
    {
        const int Block = 0, Replace = 2;
        code->Test(Edx, Libc.PROT_EXEC);
        uint notExecutable = code->JmpIf(Condition.Equal);

        // The suspension signal is blocked, since the runtime cannot walk the stack of managed code that was called with no transition.
        code->Mov(Rax, 1UL << (process->ActivationSignal - 1));
        SignalHooks.PushAll(code, Rdi, Rsi, Rdx, Rax, Rax);
        WriteSignalMask(code, Block);
        code->Mov(Rdi, (ulong)process);
        code->Mov(Rsi, At(Rsp, 32));
        code->Mov(Rdx, At(Rsp, 24));
        code->Mov(Rax, (ulong)(delegate*<ProcessContext*, ulong, ulong, void>)&PatchWatch.BeforeProtect);
        code->Call(Rax);
        WriteSignalMask(code, Replace);
        SignalHooks.PopAll(code, Rax, Rax, Rdx, Rsi, Rdi);

        code->Bind(notExecutable);
        code->Mov(Eax, SystemCalls.Protect);
        code->Jmp((ulong)rest);
    }

    /// <summary>Applies the mask at the top of the stack, and leaves the previous mask there.</summary>
    private static void WriteSignalMask(X64Assembler* code, int operation)
    {
        code->Mov(Edi, operation);
        code->Mov(Rsi, Rsp);
        code->Mov(Rdx, Rsp);
        code->Mov(R10d, sizeof(ulong));
        code->Mov(Eax, SystemCalls.SetSignalMask);
        code->Syscall();
    }
}
