using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Tells <see cref="PatchWatch"/> before and after the dynamic loader changes its libraries. The loader calls an empty function then, in
/// which debuggers set a breakpoint. The hook calls <c>mprotect</c> on its own page, which is seen on every thread, instrumented or not.
/// </summary>
internal static unsafe class LoaderHook
{
    /// <summary>Does nothing unless the function is a <c>ret</c> and padding, as in glibc with no debugger attached.</summary>
    public static void Install(ProcessContext* process)
    {
        const int FunctionAt = 16;
        const ushort LongNop = 0x1F0F;
        var state = (byte*)Libc.Export("_r_debug");
        byte* site = state == null ? null : CodePatch.SiteOf(*(byte**)(state + FunctionAt));
        if (site == null || *site != 0xC3)
            return;

        byte* padding = site + 1;
        while (*padding is 0x66 or 0x2E)
            padding++;
        byte* hook = *(ushort*)padding == LongNop && padding[2] >= 0x40 ? CodePatch.MapNear(site) : null;
        if (hook == null)
            return;

        // The compiler may have known that the function changes no register. An odd number of words keeps the stack aligned.
        var code = new X64Assembler { Writable = hook, Executable = (ulong)hook };
        SignalHooks.PushAll(&code, Rax, Rcx, Rdx, Rsi, Rdi, R8, R9, R10, R11);
        code.Mov(Rdi, (ulong)hook);
        code.Mov(Esi, CodePatch.Page);
        code.Mov(Edx, Libc.PROT_READ | Libc.PROT_EXEC);
        code.Mov(Rax, (ulong)Libc.Export("mprotect"));
        code.Call(Rax);
        SignalHooks.PopAll(&code, R11, R10, R9, R8, Rdi, Rsi, Rdx, Rcx, Rax);
        code.Ret();
        if (CodePatch.TryApply(process, site, hook, &process->LoaderHook))
            process->LoaderState = (ulong)state;
    }
}
