using PmcNet.Instrumentation.Translation;
using PmcNet.Interop;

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
        const uint BranchTarget = 0xFA1E0FF3;
        const ulong Expected = 0x050F_0000000A_B8, SevenBytes = ulong.MaxValue >> 8;
        var site = (byte*)Libc.Export("mprotect");
        if (site != null && *(uint*)site == BranchTarget)
            site += 4;

        // Within one 16-byte block, a thread that runs the function meanwhile fetches the old instruction or the new one.
        if (site == null || ((ulong)site & 15) > 8 || (*(ulong*)site & SevenBytes) != Expected)
            return;
        byte* hook = MapNear(site);
        if (hook == null)
            return;

        var code = new CodeWriter { Writable = hook, Executable = (ulong)hook };
        Write(&code, process, site + JumpLength);
        nint page = (nint)site & -Page;
        if (Libc.mprotect((nint)hook, Page, Libc.PROT_READ | Libc.PROT_EXEC) != 0
            || Libc.mprotect(page, Page, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC) != 0)
        {
            _ = Libc.munmap((nint)hook, Page);
            return;
        }

        ulong patched = *(ulong*)site;
        code = new CodeWriter { Writable = (byte*)&patched, Executable = (ulong)site };
        code.PutRelative(Op.Jump, hook);
        process->ProtectHook = (ulong)hook;
        Volatile.Write(ref *(ulong*)site, patched);

        // Not through the hook, which would have this page guarded.
        process->SystemCall(Dispatcher.Protect, page, Page, Libc.PROT_READ | Libc.PROT_EXEC, 0);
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

    private static void Write(CodeWriter* code, ProcessContext* process, byte* rest)
    {
        code->Put(0xF6C200 | Libc.PROT_EXEC); // test dl
        uint toRest = code->PutForward(Op.JumpIfEqual);

        // The runtime must not suspend the thread in managed code that native code called with no transition.
        code->Put64(0x57_56_52_0000 | Op.SetRax, 1UL << (process->ActivationSignal - 1)); // push rdi, rsi, rdx
        code->Put(0x50_50_31FF_4889E2); // push rax, twice; xor edi, edi; mov rdx, rsp
        WriteSignalMask(code);
        code->Put64(0x48BF, (ulong)process); // mov rdi
        code->Put(0x488B742420); // mov rsi, [rsp + 32]
        code->Put(0x488B542418); // mov rdx, [rsp + 24]
        code->Put64(Op.SetRax, (ulong)(delegate*<ProcessContext*, ulong, ulong, void>)&PatchWatch.BeforeProtect);
        code->Put32(0xFFD0_31D2_BF, 2); // call rax; xor edx, edx; mov edi
        WriteSignalMask(code);
        code->Put(0x58_58_5A_5E_5F); // pop rax, twice; pop rdx, rsi, rdi

        code->Patch(toRest, code->Here());
        code->Put32(0xB8, Dispatcher.Protect); // mov eax
        code->PutRelative(Op.Jump, rest);
    }

    private static void WriteSignalMask(CodeWriter* code)
    {
        code->Put32(0x4889E6_41BA, sizeof(ulong)); // mov rsi, rsp; mov r10d
        code->Put32(0xB8, 14); // mov eax
        code->Put(Op.SystemCall);
    }
}
