using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary>Maps machine code. No page is ever writable and executable at once, since hardened systems forbid that.</summary>
internal static unsafe class ExecutableMemory
{
    /// <summary>Maps code for the life of the process. Returns null where that is not allowed.</summary>
    public static byte* Publish(ReadOnlySpan<byte> code)
    {
        var length = (nuint)code.Length;
        MappingHandle mapping;
        if (MapTwice(length, out MappingHandle writable, out mapping) == 0)
        {
            using (writable)
                code.CopyTo(new Span<byte>(writable.Address, code.Length));
        }
        else
        {
            mapping = MappingHandle.Anonymous(length, Libc.PROT_READ | Libc.PROT_WRITE);
            if (!mapping.IsInvalid)
                code.CopyTo(new Span<byte>(mapping.Address, code.Length));
            if (mapping.IsInvalid || Libc.mprotect((nint)mapping.Address, length, Libc.PROT_READ | Libc.PROT_EXEC) != 0)
            {
                mapping.Dispose();
                return null;
            }
        }

        mapping.SetHandleAsInvalid();
        return mapping.Address;
    }

    /// <summary>Two views of the same fresh memory. Returns the error number, or 0.</summary>
    public static int MapTwice(nuint length, out MappingHandle writable, out MappingHandle executable)
    {
        using DescriptorHandle file = Libc.CreateMemoryFile();
        if (file.IsInvalid || Libc.ftruncate(file, (long)length) != 0)
        {
            int failure = Marshal.GetLastPInvokeError();
            writable = executable = new MappingHandle();
            return failure;
        }

        writable = MappingHandle.Shared(file, length, Libc.PROT_READ | Libc.PROT_WRITE);
        executable = MappingHandle.Shared(file, length, Libc.PROT_READ | Libc.PROT_EXEC);
        int errno = writable.IsInvalid ? writable.Errno : executable.Errno;
        if (errno != 0)
        {
            writable.Dispose();
            executable.Dispose();
        }

        return errno;
    }
}
