using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary>Linux's C library. Unless noted, a call fails by returning -1 and setting errno.</summary>
/// <remarks>
/// No import may have <see cref="SuppressGCTransitionAttribute"/>. The JIT binds such an import when it compiles the caller, which
/// throws on other systems even if the call is never made. <see cref="QuickCalls"/> has function pointers for that purpose.
/// </remarks>
internal static unsafe partial class Libc
{
    public const int PROT_NONE = 0, PROT_READ = 1, PROT_WRITE = 2, PROT_EXEC = 4;
    public const int MAP_SHARED = 1, MAP_PRIVATE = 2, MAP_ANONYMOUS = 0x20, MAP_NORESERVE = 0x4000;
    public const int CLOCK_PROCESS_CPUTIME_ID = 2, CLOCK_THREAD_CPUTIME_ID = 3;
    public const int RUSAGE_SELF = 0, RUSAGE_THREAD = 1;
    private const int MFD_CLOEXEC = 1;
    private const string Library = "libc";

    // Before glibc 2.34, threads and semaphores are in a library of their own. Later versions and musl accept its name too.
    private const string ThreadLibrary = "libpthread.so.0";

    public static int GetThreadId() => (int)syscall(Platform.IsX64 ? 186 : 178, 0, 0, 0, 0, 0);

    public static bool ThreadExists(int threadId) =>
        syscall(Platform.IsX64 ? 234 : 131, Environment.ProcessId, threadId, 0, 0, 0) == 0 || Marshal.GetLastPInvokeError() != Errno.ESRCH;

    /// <summary>An empty file in memory. The handle is invalid on failure.</summary>
    public static DescriptorHandle CreateMemoryFile()
    {
        fixed (byte* name = "pmc.net\0"u8)
            return new DescriptorHandle((int)syscall(Platform.IsX64 ? 319 : 279, (nint)name, MFD_CLOEXEC, 0, 0, 0));
    }

    /// <summary>Sets the length of a file, unless that is past the limit on file size, where the kernel would kill the process.</summary>
    public static bool TryResize(DescriptorHandle file, long length)
    {
        const int RLIMIT_FSIZE = 1;
        long* limits = stackalloc long[2];
        return !file.IsInvalid && getrlimit(RLIMIT_FSIZE, limits) == 0 && (ulong)length <= (ulong)limits[0] && ftruncate(file, length) == 0;
    }

    [LibraryImport(Library, SetLastError = true)]
    public static partial nint syscall(nint number, nint a, nint b, nint c, nint d, nint e);

    /// <summary>For descriptors that never block. Errno is in <see cref="Marshal.GetLastSystemError"/>.</summary>
    public static nint ReadWithoutBlocking(int descriptor, void* buffer, nint count) => QuickCalls.Read(descriptor, buffer, count);

    public static int clock_gettime(int clock, Timespec* time) => QuickCalls.ClockGetTime(clock, time);

    public static int getrusage(int who, ResourceUsage* usage) => QuickCalls.GetResourceUsage(who, usage);

    [LibraryImport(Library)]
    public static partial int close(int descriptor);

    [LibraryImport(Library, SetLastError = true)]
    public static partial int ioctl(DescriptorHandle descriptor, nuint request, nint argument);

    [LibraryImport(Library, SetLastError = true)]
    private static partial int ftruncate(DescriptorHandle descriptor, long length);

    [LibraryImport(Library, SetLastError = true)]
    public static partial nint mmap(nint address, nuint length, int protection, int flags, DescriptorHandle descriptor, long offset);

    [LibraryImport(Library, SetLastError = true)]
    public static partial int mprotect(nint address, nuint length, int protection);

    [LibraryImport(Library)]
    public static partial int munmap(nint address, nuint length);

    [LibraryImport(Library)]
    public static partial long lseek(int descriptor, long offset, int whence);

    [LibraryImport(Library)]
    public static partial int fcntl(int descriptor, int command, int argument);

    /// <summary>Returns the error number, or 0.</summary>
    [LibraryImport(ThreadLibrary)]
    public static partial int pthread_key_create(uint* key, nint destructor);

    /// <summary>Returns the error number, or 0.</summary>
    [LibraryImport(ThreadLibrary)]
    public static partial int pthread_setspecific(uint key, void* value);

    [LibraryImport(ThreadLibrary)]
    public static partial int sem_init(void* semaphore, int shared, uint value);

    [LibraryImport(ThreadLibrary)]
    public static partial int sem_wait(void* semaphore);

    [LibraryImport(ThreadLibrary)]
    public static partial int sem_trywait(void* semaphore);

    /// <summary>The address of a function of the C library, or 0.</summary>
    public static nint Export(string name) =>
        NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), name, out nint address) ? address : 0;
}

[StructLayout(LayoutKind.Sequential)]
internal struct Timespec
{
    public long Seconds;
    public long Nanoseconds;

    public readonly long TotalNanoseconds => Seconds * 1_000_000_000 + Nanoseconds;
}

/// <summary><c>struct rusage</c>.</summary>
[StructLayout(LayoutKind.Explicit, Size = 144)]
internal struct ResourceUsage
{
    [FieldOffset(0)] public long UserSeconds;
    [FieldOffset(8)] public long UserMicroseconds;
    [FieldOffset(16)] public long SystemSeconds;
    [FieldOffset(24)] public long SystemMicroseconds;
    [FieldOffset(64)] public long MinorFaults;
    [FieldOffset(72)] public long MajorFaults;
    [FieldOffset(128)] public long VoluntarySwitches;
    [FieldOffset(136)] public long InvoluntarySwitches;

    public readonly long UserNanoseconds => UserSeconds * 1_000_000_000 + UserMicroseconds * 1000;

    public readonly long SystemNanoseconds => SystemSeconds * 1_000_000_000 + SystemMicroseconds * 1000;
}
