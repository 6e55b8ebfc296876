namespace PmcNet;

/// <summary>Why a counter has no value. Later releases may add members.</summary>
public enum UnavailableCause
{
    /// <summary>There is a value, or the cause is none of the others.</summary>
    None,

    /// <summary>The system is not Linux on x64 or arm64.</summary>
    UnsupportedPlatform,

    /// <summary>The machine has no PMU, as is usual in a virtual machine.</summary>
    NoPmu,

    /// <summary>The PMU miscounted a loop of known length.</summary>
    UntrustedPmu,

    /// <summary>The CPU, the kernel or the chosen source does not offer this event, or not for this scope.</summary>
    NotSupported,

    /// <summary><c>kernel.perf_event_paranoid</c> or another access rule forbids it.</summary>
    PermissionDenied,

    /// <summary>A seccomp filter, such as Docker's default one, refuses <c>perf_event_open</c>.</summary>
    Seccomp,

    /// <summary>The process or the system is out of file descriptors.</summary>
    DescriptorLimit,

    /// <summary>The locked-memory limit leaves no room for a mapping.</summary>
    LockedMemoryLimit,

    /// <summary>The events of a <c>{group}</c> cannot be counted together.</summary>
    GroupDoesNotFit,

    /// <summary>The event was never given a counter while the region ran.</summary>
    NeverScheduled,

    /// <summary>A region that counts one thread was used from another, for example after an <c>await</c>.</summary>
    WrongThread,

    /// <summary>Reading the counter failed.</summary>
    ReadFailed,

    /// <summary>Instrumented counting could not start, or had to return the thread to native code.</summary>
    InstrumentationStopped,

    /// <summary>The process, thread, CPU or cgroup to be counted does not exist.</summary>
    NoSuchTarget,

    /// <summary>The module that exports this virtual counter failed.</summary>
    ModuleFailed,
}
