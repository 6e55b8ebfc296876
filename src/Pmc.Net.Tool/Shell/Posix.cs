using System.Runtime.InteropServices;

namespace PmcNet.Tool.Shell;

/// <summary>The calls of the C library that a Unix tool needs and .NET does not offer. The numbers are Linux's, on x64 and arm64.</summary>
internal static unsafe partial class Posix
{
    public const int SIGHUP = 1, SIGINT = 2, SIGPIPE = 13, SIGTERM = 15, SIGCHLD = 17;
    public const int ESRCH = 3, EINTR = 4, EAGAIN = 11, EPIPE = 32;
    public const int O_WRONLY = 1, O_RDWR = 2, O_CREAT = 0x40, O_TRUNC = 0x200, O_APPEND = 0x400, O_CLOEXEC = 0x80000;

    private const string Library = "libc";

    /// <summary>Opens a file that no child will inherit.</summary>
    public static int Open(string path, int flags)
    {
        const int ReadWriteForAll = 0b110_110_110;
        int descriptor = open(path, flags | O_CLOEXEC, ReadWriteForAll);
        return descriptor >= 0 ? descriptor : throw new IOException($"'{path}' cannot be opened: {Marshal.GetLastPInvokeErrorMessage()}.");
    }

    /// <summary>Checks that the caller passed this descriptor. The runtime's own, which take the free numbers, all close on exec.</summary>
    public static int Inherited(int descriptor)
    {
        const int F_GETFD = 1;
        return fcntl(descriptor, F_GETFD, 0) == 0 ? descriptor
            : throw new UsageException(Invariant($"Descriptor {descriptor} is not open."));
    }

    /// <summary>Whether a read or write that just failed is worth another try, after a pause if the descriptor does not block.</summary>
    public static bool ShouldRetry(int errno)
    {
        if (errno == EAGAIN)
            Thread.Sleep(1);
        return errno is EINTR or EAGAIN;
    }

    [LibraryImport(Library, SetLastError = true)]
    public static partial nint read(int descriptor, byte* buffer, nint count);

    [LibraryImport(Library, SetLastError = true)]
    public static partial nint write(int descriptor, byte* buffer, nint count);

    [LibraryImport(Library)]
    public static partial int close(int descriptor);

    [LibraryImport(Library)]
    public static partial int isatty(int descriptor);

    [LibraryImport(Library)]
    public static partial int kill(int process, int signal);

    [LibraryImport(Library)]
    public static partial nint signal(int signal, nint handler);

    [LibraryImport(Library)]
    public static partial void sync();

    [LibraryImport(Library, SetLastError = true)]
    public static partial int sched_setaffinity(int thread, nint size, byte* mask);

    [LibraryImport(Library)]
    private static partial int fcntl(int descriptor, int command, nint argument);

    [LibraryImport(Library, SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int open(string path, int flags, int mode);
}
