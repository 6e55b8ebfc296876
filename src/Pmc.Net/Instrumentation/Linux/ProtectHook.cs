using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Has the C library's <c>mprotect</c> call <see cref="PatchWatch"/> first, since the translator sees only the system calls of
/// instrumented threads. The function's first instruction, <c>mov eax, 10</c>, becomes a jump of the same length.
/// </summary>
internal static unsafe class ProtectHook
{
    private const int Page = 4096, JumpLength = 5;

    /// <summary>Does nothing where the function begins otherwise, or where code may not be made writable.</summary>
    public static void Install(ProcessContext* process)
    {
        // With control-flow enforcement, the function has an endbr64 first.
        const int MarkerLength = 4;
        ulong marker = 0, expected = 0;
        var code = new X64Assembler { Writable = (byte*)&marker };
        code.Endbr64();
        var site = (byte*)Libc.Export("mprotect");
        if (site != null && *(uint*)site == marker)
            site += MarkerLength;
        code = new X64Assembler { Writable = (byte*)&expected };
        code.Mov(Eax, SystemCalls.Protect);
        code.Syscall();

        // Within one 16-byte block, a thread that runs the function meanwhile fetches the old instruction or the new one.
        if (site == null || ((ulong)site & 15) > 8 || (*(ulong*)site & ((1UL << 8 * (int)code.Position) - 1)) != expected)
            return;
        byte* hook = MapNear(site);
        if (hook == null)
            return;

        code = new X64Assembler { Writable = hook, Executable = (ulong)hook };
        Write(&code, process, site + JumpLength);
        nint page = (nint)site & -Page;
        if (Libc.mprotect((nint)hook, Page, Libc.PROT_READ | Libc.PROT_EXEC) != 0
            || Libc.mprotect(page, Page, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC) != 0)
        {
            _ = Libc.munmap((nint)hook, Page);
            return;
        }

        ulong patched = *(ulong*)site;
        code = new X64Assembler { Writable = (byte*)&patched, Executable = (ulong)site };
        code.Jmp((ulong)hook);
        process->ProtectHook = (ulong)hook;
        Volatile.Write(ref *(ulong*)site, patched);

        // This call bypasses the hook, which would take it for a patch and guard the page.
        process->SystemCall(SystemCalls.Protect, page, Page, Libc.PROT_READ | Libc.PROT_EXEC, 0);
    }

    private static byte* MapNear(byte* site)
    {
        const int Flags = Libc.MAP_PRIVATE | Libc.MAP_ANONYMOUS;
        const long Step = 32 << 20, Reach = int.MaxValue - Step;
        for (long offset = -Reach; offset < Reach; offset += Step)
        {
            nint hint = (nint)(site + offset) & -Page;
            nint mapped = Libc.mmap(hint, Page, Libc.PROT_READ | Libc.PROT_WRITE, Flags, DescriptorHandle.None, 0);
            if (mapped == -1)
                break;
            if (Math.Abs((byte*)mapped - site) < Reach)
                return (byte*)mapped;
            _ = Libc.munmap(mapped, Page);
        }

        return null;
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
