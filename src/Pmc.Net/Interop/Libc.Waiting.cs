using System.Runtime.InteropServices;

namespace PmcNet.Interop;

// Waiting for descriptors, waking a thread that waits, and finding a thread's stack.
internal static unsafe partial class Libc
{
    public const int EFD_NONBLOCK = 0x800, CLOCK_MONOTONIC = 1;
    public const short POLLIN = 1;

    [LibraryImport(Library, SetLastError = true)]
    public static partial int eventfd(uint count, int flags);

    [LibraryImport(Library)]
    public static partial int eventfd_write(int descriptor, ulong count);

    [LibraryImport(Library)]
    public static partial int eventfd_read(int descriptor, ulong* count);

    [LibraryImport(Library, SetLastError = true)]
    public static partial int ppoll(PollEntry* entries, nuint count, Timespec* timeout, void* signals);

    [LibraryImport(ThreadLibrary)]
    public static partial nint pthread_self();

    /// <summary>Returns the error number, or 0.</summary>
    [LibraryImport(ThreadLibrary)]
    public static partial int pthread_getattr_np(nint thread, void* attributes);

    [LibraryImport(ThreadLibrary)]
    public static partial int pthread_attr_getstack(void* attributes, ulong* lowest, ulong* size);

    [LibraryImport(ThreadLibrary)]
    public static partial int pthread_attr_destroy(void* attributes);
}

/// <summary><c>struct pollfd</c>.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct PollEntry
{
    public int Descriptor;
    public short Wanted;
    public short Happened;
}
