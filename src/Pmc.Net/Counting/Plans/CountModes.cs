namespace PmcNet;

/// <summary>The privilege levels at which an event with no modifier is counted.</summary>
public enum CountModes
{
    /// <summary>The CPU's events in user mode, and the kernel's own in every mode.</summary>
    Default,

    /// <summary>
    /// Every mode, as in perf. Where that is not permitted, user mode, which <see cref="CounterValue.Reason"/> then says.
    /// The instrumented source counts user mode only.
    /// </summary>
    All,

    /// <summary>User mode, as with <c>:u</c>.</summary>
    User,

    /// <summary>The kernel, as with <c>:k</c>.</summary>
    Kernel,
}
