using Microsoft.Win32.SafeHandles;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>Reads machine code from a process or from a file. Each method returns null where that is not possible.</summary>
internal static class CodeBytes
{
    /// <summary>Reads through /proc, where an unmapped address is an error and not a crash.</summary>
    public static byte[]? FromMemory(int processId, ulong address, int length) =>
        FromFile(Invariant($"/proc/{processId}/mem"), address, length);

    public static byte[]? FromFile(string path, ulong offset, int length)
    {
        try
        {
            using SafeFileHandle? file = offset > long.MaxValue ? null : OpenWithoutBlocking(path);
            byte[] bytes = new byte[length];
            return file is not null && RandomAccess.Read(file, bytes, (long)offset) is > 0 and int got ? bytes[..got] : null;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or NotSupportedException)
        {
            return null;
        }
    }

    /// <summary>The kernel's library, which has no file. Every process has the same one, so ours is read.</summary>
    public static byte[]? OwnVdso() =>
        Platform.IsSupported && Mapping.AllOf(Environment.ProcessId).Find(known => known.Path == Mapping.Vdso) is { } own
            ? FromMemory(Environment.ProcessId, own.Start, (int)own.Length)
            : null;

    /// <summary>Opens a regular file that is not empty. A pipe or a device might never end, so it gives null.</summary>
    public static FileStream? OpenRegularFile(string path)
    {
        if (OpenWithoutBlocking(path) is not { } handle)
            return null;

        var file = new FileStream(handle, FileAccess.Read);
        if (file.CanSeek && file.Length > 0)
            return file;
        file.Dispose();
        return null;
    }

    public static bool IsPipe(string path)
    {
        using FileStream? file = OpenWithoutBlocking(path) is { } handle ? new FileStream(handle, FileAccess.Read, bufferSize: 0) : null;
        return file is { CanSeek: false };
    }

    // The profiled process chooses these paths, and an ordinary open of a named pipe would wait for a writer.
    private static SafeFileHandle? OpenWithoutBlocking(string path)
    {
        const int NonBlocking = 0x800, SetFlags = 4, FromStart = 0;
        if (!Platform.IsSupported)
            return File.Exists(path) ? File.OpenHandle(path) : null;

        int descriptor = Libc.open(path, Libc.O_RDONLY | Libc.O_CLOEXEC | NonBlocking, 0);

        // .NET 11 ignores the offset of a read from a descriptor that does not block. A file that can seek never waits for a writer.
        if (descriptor >= 0 && Libc.lseek(descriptor, 0, FromStart) == 0)
            _ = Libc.fcntl(descriptor, SetFlags, 0);
        return descriptor < 0 ? null : new SafeFileHandle(descriptor, ownsHandle: true);
    }
}
