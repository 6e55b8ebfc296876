using System.Runtime.InteropServices;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet;

/// <summary>The one place where an error number becomes a cause and a remedy.</summary>
internal static class Refusals
{
    private const string NoPmu = "This machine has no PMU, as is usual in a virtual machine.";
    private const string RaiseLimit = "The process's file descriptors have run out. Raise the limit (ulimit -n, RLIMIT_NOFILE).";
    private const string RaiseSystemLimit = "The system's file descriptors have run out. Raise fs.file-max.";

    /// <summary>Whether the same call may succeed later: descriptors or memory were short, or another program held the PMU.</summary>
    public static bool IsTemporary(int errno) => errno is Errno.EMFILE or Errno.ENFILE or Errno.ENOMEM or Errno.EBUSY;

    /// <summary>The failure of any call but those below. A shortage or a missing permission is named as such, with its remedy.</summary>
    /// <param name="what">A sentence that says what failed.</param>
    /// <param name="errno">The error number.</param>
    /// <param name="otherwise">The cause for any other error.</param>
    public static Reason Of(string what, int errno, UnavailableCause otherwise) => errno switch
    {
        Errno.EMFILE => WithErrno(UnavailableCause.DescriptorLimit, $"{what} {RaiseLimit}", errno),
        Errno.ENFILE => WithErrno(UnavailableCause.DescriptorLimit, $"{what} {RaiseSystemLimit}", errno),
        Errno.EACCES => WithErrno(UnavailableCause.PermissionDenied, what, errno),
        _ => WithErrno(otherwise, what, errno),
    };

    /// <summary>A refusal of our own, before the last descriptors are used up.</summary>
    public static Reason OfTooFewDescriptors(string need, long limit) => Reason.Of(
        UnavailableCause.DescriptorLimit,
        Invariant($"{need}, and the limit of {limit} leaves too few. Raise it (ulimit -n, RLIMIT_NOFILE), or use fewer events."),
        Errno.EMFILE);

    public static Reason OfExec(string program, int errno) => errno == Errno.ENOENT
        ? Reason.Of(UnavailableCause.NoSuchTarget, $"{program}: command not found", errno)
        : Of($"{program}: cannot be executed", errno, UnavailableCause.NoSuchTarget);

    public static Reason OfOpen(Kernel kernel, int errno, in PerfEventAttr attr, PerfTarget target, bool lacksPmu)
    {
        (UnavailableCause cause, string text) = errno switch
        {
            Errno.EPERM or Errno.EACCES or Errno.ENOSYS => Denied(kernel, errno, attr, target),
            Errno.EMFILE => (UnavailableCause.DescriptorLimit, $"Each event takes a file descriptor for each thread or CPU. {RaiseLimit}"),
            Errno.ENFILE => (UnavailableCause.DescriptorLimit, RaiseSystemLimit),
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
        return WithErrno(cause, text, errno);
    }

    /// <summary>Why the kernel does not sample an event that it counts, or null if the error is not about sampling.</summary>
    public static Reason? OfSampling(Kernel kernel, int errno, ulong frequency)
    {
        string? text = errno == Errno.EINVAL && kernel.ReadSetting("perf_event_max_sample_rate") is { } most && frequency > (ulong)most
            ? Invariant($"{frequency} samples a second is more than kernel.perf_event_max_sample_rate, which is {most}. ")
                + "Ask for fewer, or raise it."
            : errno is Errno.EINVAL or Errno.EOPNOTSUPP
            ? "The event can be counted, but its PMU does not sample it at this period or precision, or has no interrupt. "
                + "Try another, or cpu-clock."
            : null;
        return text is null ? null : WithErrno(UnavailableCause.NotSupported, text, errno);
    }

    public static Reason OfMapping(int errno) => errno is Errno.EPERM or Errno.ENOMEM
        ? WithErrno(
            UnavailableCause.LockedMemoryLimit,
            "The locked-memory limit leaves no room for the event's buffer. Raise kernel.perf_event_mlock_kb or ulimit -l.",
            errno)
        : WithErrno(UnavailableCause.NotSupported, "The event's buffer could not be mapped.", errno);

    public static Reason OfRead(nint got, nint wanted, int errno) => got switch
    {
        < 0 => WithErrno(UnavailableCause.ReadFailed, "Reading the counter failed.", errno),
        0 =>
            Reason.Of(
                UnavailableCause.ReadFailed, "The kernel took the pinned event off the PMU for want of a free counter. Pin fewer events."),
        _ => Reason.Of(UnavailableCause.ReadFailed, Invariant($"A short read of the counters gave {got} bytes of {wanted}.")),
    };

    private static Reason WithErrno(UnavailableCause cause, string text, int errno) =>
        Reason.Of(cause, Invariant($"{text} (errno {errno}, {Marshal.GetPInvokeErrorMessage(errno)})"), errno);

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
