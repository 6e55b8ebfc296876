using System.Runtime.InteropServices;

namespace PmcNet.Tool.Shell;

/// <summary>The calls of the C library that a Unix tool needs and .NET does not offer. The numbers are Linux's, on x64 and arm64.</summary>
internal static unsafe partial class Posix
{
    public const int SIGHUP = 1, SIGINT = 2, SIGPIPE = 13, SIGTERM = 15, SIGCHLD = 17, SIGSTOP = 19;
    public const int TCSANOW = 0;
    public const uint ICANON = 2, ECHO = 8;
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

    public static bool IsPipe(string path)
    {
        const int O_NONBLOCK = 0x800, SEEK_CUR = 1;
        int descriptor = open(path, O_NONBLOCK | O_CLOEXEC, 0);
        bool isPipe = descriptor >= 0 && lseek(descriptor, 0, SEEK_CUR) < 0;
        _ = descriptor >= 0 ? close(descriptor) : 0;
        return isPipe;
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

    /// <summary>A terminal's rows and columns, or the usual ones if it does not say.</summary>
    public static (int Height, int Width) SizeOf(int descriptor)
    {
        const nuint TIOCGWINSZ = 0x5413;
        ushort* size = stackalloc ushort[4];
        return ioctl(descriptor, TIOCGWINSZ, size) == 0 && size[0] > 0 && size[1] > 0 ? (size[0], size[1]) : (24, 80);
    }

    /// <summary>Two connected descriptors that no child will inherit. With a pipe, the first reads and the second writes.</summary>
    public static (int First, int Second) Connect(bool isSocket)
    {
        const int AF_UNIX = 1, SOCK_STREAM = 1;
        int* ends = stackalloc int[2];
        return (isSocket ? socketpair(AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, ends) : pipe2(ends, O_CLOEXEC)) == 0 ? (ends[0], ends[1])
            : throw new IOException($"No more descriptors can be opened: {Marshal.GetLastPInvokeErrorMessage()}.");
    }

    [LibraryImport(Library)]
    public static partial int tcgetattr(int descriptor, TerminalModes* modes);

    [LibraryImport(Library)]
    public static partial int tcsetattr(int descriptor, int when, TerminalModes* modes);

    [LibraryImport(Library)]
    public static partial int tcgetpgrp(int descriptor);

    [LibraryImport(Library)]
    public static partial int getpgrp();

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

    [LibraryImport(Library)]
    private static partial long lseek(int descriptor, long offset, int whence);

    [LibraryImport(Library)]
    private static partial int ioctl(int descriptor, nuint request, void* argument);

    [LibraryImport(Library, SetLastError = true)]
    private static partial int pipe2(int* ends, int flags);

    [LibraryImport(Library, SetLastError = true)]
    private static partial int socketpair(int domain, int type, int protocol, int* ends);

    /// <summary><c>struct termios</c>, of which only the local modes are needed.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 64)]
    public struct TerminalModes
    {
        [FieldOffset(12)] public uint Local;
    }
}
