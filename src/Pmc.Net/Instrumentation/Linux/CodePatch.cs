using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Replaces five bytes of a library with a jump to a page of our own, for the life of the process.</summary>
internal static unsafe class CodePatch
{
    public const int Page = 4096, JumpLength = 5;

    /// <summary>Skips the <c>endbr64</c> that a function has with control-flow enforcement. Null if it cannot be patched there.</summary>
    public static byte* SiteOf(byte* function)
    {
        const int MarkerLength = 4;
        ulong marker = 0;
        var code = new X64Assembler { Writable = (byte*)&marker };
        code.Endbr64();
        byte* site = function != null && *(uint*)function == marker ? function + MarkerLength : function;

        // Within one 16-byte block, a thread that runs the function meanwhile fetches the old instruction or the new one.
        return ((ulong)site & 15) > 8 ? null : site;
    }

    /// <summary>A writable page within reach of a jump from the site, or null.</summary>
    public static byte* MapNear(byte* site)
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

    /// <summary>Makes the hook executable, stores its address, and patches the site. False where code may not be made writable.</summary>
    public static bool TryApply(ProcessContext* process, byte* site, byte* hook, ulong* installed)
    {
        // These calls bypass the hook of mprotect, which would take them for a program's patch and guard the page.
        bool Protect(void* page, int protection) => process->SystemCall(SystemCalls.Protect, (long)page & -Page, Page, protection, 0) == 0;
        if (!Protect(hook, Libc.PROT_READ | Libc.PROT_EXEC) || !Protect(site, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC))
        {
            _ = Libc.munmap((nint)hook, Page);
            return false;
        }

        ulong patched = *(ulong*)site;
        var code = new X64Assembler { Writable = (byte*)&patched, Executable = (ulong)site };
        code.Jmp((ulong)hook);
        *installed = (ulong)hook;
        Volatile.Write(ref *(ulong*)site, patched);
        Protect(site, Libc.PROT_READ | Libc.PROT_EXEC);
        return true;
    }
}
