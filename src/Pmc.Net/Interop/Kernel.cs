using System.Globalization;
using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary>
/// The system calls that tests can replace. Reads bypass it to keep the hot path fast: a fake kernel returns real descriptors that yield
/// what the test wrote to them.
/// </summary>
internal unsafe class Kernel
{
    private const int CgroupFlag = 4, CloseOnExecFlag = 8;

    public static Kernel Real { get; } = new();

    public virtual bool IsSupported => Platform.IsSupported;

    /// <summary>
    /// Whether getrusage counts page faults and involuntary context switches. gVisor leaves both at 0, whereas on Linux every process has
    /// had some faults.
    /// </summary>
    public static bool AccountsFaults
    {
        get
        {
            ResourceUsage usage = default;
            return Libc.getrusage(Libc.RUSAGE_SELF, &usage) != 0 || usage.MinorFaults > 0;
        }
    }

    private static int OpenCall => Platform.IsX64 ? 298 : 241;

    /// <summary>perf_event_open, close-on-exec. Returns null and the error number on failure.</summary>
    public virtual DescriptorHandle? Open(PerfEventAttr attr, PerfTarget target, DescriptorHandle? leader, out int errno)
    {
        attr.Size = PerfEventAttr.Length;
        int flags = CloseOnExecFlag | (target.Cgroup is null ? 0 : CgroupFlag);
        int descriptor =
            (int)Libc.syscall(OpenCall, (nint)(&attr), target.Cgroup?.Number ?? target.ThreadId, target.Cpu, leader?.Number ?? -1, flags);
        errno = descriptor < 0 ? Marshal.GetLastPInvokeError() : 0;
        GC.KeepAlive(leader);
        GC.KeepAlive(target.Cgroup);
        return descriptor < 0 ? null : new DescriptorHandle(descriptor);
    }

    /// <summary>Returns the error number, or 0.</summary>
    public virtual int Control(DescriptorHandle descriptor, uint request, nint argument = 0) =>
        Libc.ioctl(descriptor, request, argument) < 0 ? Marshal.GetLastPInvokeError() : 0;

    public virtual MappingHandle Map(DescriptorHandle descriptor, nuint length, int protection) =>
        MappingHandle.Shared(descriptor, length, protection);

    /// <summary>The number in /proc/sys/kernel/<paramref name="name"/>, or null.</summary>
    public virtual int? ReadSetting(string name) =>
        int.TryParse(ReadText("/proc/sys/kernel/" + name), CultureInfo.InvariantCulture, out int value) ? value : null;

    /// <summary>Whether a seccomp filter blocks perf_event_open: a null argument then fails with another error than EFAULT.</summary>
    public virtual bool IsOpenFiltered() =>
        ReadText("/proc/thread-self/status")?.Contains("Seccomp:\t2", StringComparison.Ordinal) == true
        && Libc.syscall(OpenCall, 0, 0, -1, -1, CloseOnExecFlag) < 0
        && Marshal.GetLastPInvokeError() != Errno.EFAULT;

    private static string? ReadText(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllText(path) : null;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }
}
