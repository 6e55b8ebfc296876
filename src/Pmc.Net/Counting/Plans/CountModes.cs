namespace PmcNet;

/// <summary>The privilege levels at which an event with no modifier is counted.</summary>
public enum CountModes
{
    /// <summary>Hardware events count user mode only. Software events and tracepoints count every mode.</summary>
    Default,

    /// <summary>
    /// Every mode, as in perf. If that is not permitted, only user mode is counted and <see cref="CounterValue.Reason"/> says so. The
    /// instrumented source always counts user mode only.
    /// </summary>
    All,

    /// <summary>User mode, as with <c>:u</c>.</summary>
    User,

    /// <summary>The kernel, as with <c>:k</c>.</summary>
    Kernel,
}
