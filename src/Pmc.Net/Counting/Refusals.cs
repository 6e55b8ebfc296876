using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Counting;

/// <summary>The one place where an error number becomes a cause and a remedy.</summary>
internal static class Refusals
{
    private const string NoPmu = "This machine has no PMU, as is usual in a virtual machine.";

    /// <summary>Whether the same call may succeed later: descriptors or memory were short, or another program held the PMU.</summary>
    public static bool IsTemporary(int errno) => errno is Errno.EMFILE or Errno.ENFILE or Errno.ENOMEM or Errno.EBUSY;

    public static Reason OfOpen(CountingHost host, int errno, in PerfEventAttr attr, bool isCore, PerfTarget target)
    {
        bool lacksPmu = isCore && !host.Machine.HasCorePmu;
        (UnavailableCause cause, string text) = errno switch
        {
            Errno.EPERM or Errno.EACCES or Errno.ENOSYS => Denied(host.Kernel, errno, attr, target),
            Errno.EMFILE =>
                (UnavailableCause.DescriptorLimit, "The process is out of file descriptors: each event takes one for each thread or CPU. "
                + "Raise the limit (ulimit -n, RLIMIT_NOFILE)."),
            Errno.ENFILE => (UnavailableCause.DescriptorLimit, "The system is out of file descriptors. Raise fs.file-max."),
            Errno.ENOMEM => (UnavailableCause.NotSupported, "The kernel is out of memory for now. Try again."),
            Errno.ESRCH => (UnavailableCause.NoSuchTarget, "The thread or process does not exist."),
            _ when lacksPmu => (UnavailableCause.NoPmu, NoPmu + " Use bare metal, or have the hypervisor expose the PMU."),
            Errno.EBUSY => (UnavailableCause.NotSupported, "Another program has the PMU to itself. Stop it and try again."),
            Errno.ENOSPC when attr.Type == PerfType.Breakpoint =>
                (UnavailableCause.NotSupported, "All debug registers are in use. Set fewer breakpoints."),
            _ => (UnavailableCause.NotSupported,
                "The CPU or the kernel does not offer this event with these modifiers. Choose another event."),
        };
        if (lacksPmu && cause is UnavailableCause.Seccomp or UnavailableCause.PermissionDenied)
            text += " That alone will not help. " + NoPmu;
        return Reason.Of(cause, $"{text} ({Errno.Describe(errno)})", errno);
    }

    public static Reason OfMapping(int errno) => errno is Errno.EPERM or Errno.ENOMEM
        ? Reason.Of(
            UnavailableCause.LockedMemoryLimit,
            $"The locked-memory limit leaves no room for the event's buffer. Raise kernel.perf_event_mlock_kb or ulimit -l. "
            + $"({Errno.Describe(errno)})",
            errno)
        : Reason.Of(UnavailableCause.NotSupported, $"The event's buffer could not be mapped. ({Errno.Describe(errno)})", errno);

    public static Reason OfRead(nint got, nint wanted, int errno) => got switch
    {
        < 0 => Reason.Of(UnavailableCause.ReadFailed, $"Reading the counter failed. ({Errno.Describe(errno)})", errno),
        0 =>
            Reason.Of(
                UnavailableCause.ReadFailed, "The kernel took the pinned event off the PMU for want of a free counter. Pin fewer events."),
        _ => Reason.Of(UnavailableCause.ReadFailed, Invariant($"A short read of the counters gave {got} bytes of {wanted}.")),
    };

    private static (UnavailableCause, string) Denied(Kernel kernel, int errno, in PerfEventAttr attr, PerfTarget target)
    {
        int? paranoid = kernel.ReadSetting("perf_event_paranoid");

        // Debian's and Ubuntu's levels 3 and 4 refuse as early as a filter does, but with EACCES.
        if ((errno != Errno.EACCES || paranoid is not > 2) && kernel.IsOpenFiltered())
        {
            return (UnavailableCause.Seccomp,
                "A seccomp filter refuses perf_event_open, as Docker's default profile does. "
                + "Run the container with --cap-add PERFMON, or allow the call.");
        }

        if (errno == Errno.ENOSYS)
        {
            return (UnavailableCause.NotSupported,
                "This kernel or sandbox has no perf_event_open. Use a kernel built with CONFIG_PERF_EVENTS.");
        }

        (int needed, string what) = !target.FollowsThread ? (0, "counting whole CPUs")
            : paranoid is not > 2 && !attr.Bits.HasFlag(PerfEventBits.ExcludeKernel) ? (1, "counting in kernel mode")
            : (2, "perf_event_open");
        return (UnavailableCause.PermissionDenied, paranoid > needed
            ? Invariant($"kernel.perf_event_paranoid is {paranoid}, which forbids {what} without privilege. ")
                + Invariant($"Set it to {needed} with sysctl, or grant CAP_PERFMON.")
            : "Permission was denied: the target belongs to another user, or a security module forbids it. "
                + "Run as that user, or grant CAP_PERFMON.");
    }
}
