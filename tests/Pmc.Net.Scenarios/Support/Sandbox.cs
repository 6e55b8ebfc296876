using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>Restricts this process, for good.</summary>
internal static unsafe class Sandbox
{
    // Classic BPF: an operation, how far to jump if true and if false, and an operand in the upper half.
    private const ulong Load = 0x20, JumpIfEqual = 0x15, Return = 0x06, Allow = 0x7FFF0000, Fail = 0x00050000;

    public static int PerfEventOpen => Platform.IsX64 ? 298 : 241;

    public static int Read => Platform.IsX64 ? 0 : 63;

    /// <summary>Drops root, if the process has it.</summary>
    public static void BecomeOrdinaryUser()
    {
        const uint Nobody = 65534;
        const int SetDumpable = 4;
        if (!Environment.IsPrivilegedProcess)
            return;

        // Afterwards the checkout may be out of reach.
        foreach (var name in typeof(Sandbox).Assembly.GetReferencedAssemblies()
            .Where(name => name.Name.StartsWith("Pmc", StringComparison.Ordinal)))
        {
            System.Reflection.Assembly.Load(name);
        }

        Check.That(setgid(Nobody) == 0 && setuid(Nobody) == 0 && prctl(SetDumpable, 1, 0, 0, 0) == 0);
    }

    /// <summary>Makes these system calls fail on the calling thread and its future children, as a container's profile does.</summary>
    public static void Refuse(int errno, params int[] calls) => Filter(Fail | (uint)errno, calls);

    /// <summary>Makes a system call raise SIGSYS instead.</summary>
    public static void Trap(int call) => Filter(0x00030000, [call]);

    /// <summary>Refuses to map memory that is both writable and executable, as hardened systems do.</summary>
    public static void RefuseWritableCode()
    {
        const ulong Map = 9, Protect = 10, LoadProtection = Load | 32UL << 32, And = 0x54, Both = Libc.PROT_WRITE | Libc.PROT_EXEC;
        Install([
            Load, JumpIfEqual | 1UL << 16 | Map << 32, JumpIfEqual | 4UL << 24 | Protect << 32,
            LoadProtection, And | Both << 32, JumpIfEqual | 1UL << 24 | Both << 32, Return | (Fail | Errno.EACCES) << 32]);
    }

    private static void Filter(ulong verdict, int[] calls) =>
        Install([Load, .. calls.SelectMany(call => new[] { JumpIfEqual | 1UL << 24 | (ulong)call << 32, Return | verdict << 32 })]);

    private static void Install(List<ulong> filter)
    {
        const int NoNewPrivileges = 38, SetSeccomp = 22, FilterMode = 2;
        filter.Add(Return | Allow << 32);
        fixed (ulong* instructions = filter.ToArray())
        {
            nint* program = stackalloc nint[] { filter.Count, (nint)instructions };
            Check.That(prctl(NoNewPrivileges, 1, 0, 0, 0) == 0 && prctl(SetSeccomp, FilterMode, (nint)program, 0, 0) == 0);
        }
    }

    /// <summary>Sets the soft limit on descriptors and returns the previous one.</summary>
    public static long LimitDescriptors(long limit) => Limit(resource: 7, limit);

    public static long LimitFileSize(long limit) => Limit(resource: 1, limit);

    private static long Limit(int resource, long limit)
    {
        long* limits = stackalloc long[2];
        Check.That(getrlimit(resource, limits) == 0);
        (long previous, limits[0]) = (limits[0], limit);
        Check.That(setrlimit(resource, limits) == 0);
        return previous;
    }

    [DllImport("libc")]
    private static extern int setuid(uint user);

    [DllImport("libc")]
    private static extern int setgid(uint group);

    [DllImport("libc")]
    private static extern int prctl(int option, nint a, nint b, nint c, nint d);

    [DllImport("libc")]
    private static extern int getrlimit(int resource, long* limits);

    [DllImport("libc")]
    private static extern int setrlimit(int resource, long* limits);
}
