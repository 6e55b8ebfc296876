namespace PmcNet;

/// <summary>How instructions and branches are counted.</summary>
public enum CountBackend
{
    /// <summary>By the PMU where there is a trustworthy one, otherwise by instrumentation.</summary>
    Auto,

    /// <summary>By the PMU only. The thread never runs instrumented.</summary>
    Hardware,

    /// <summary>By instrumentation even where there is a PMU, so that counts agree between machines.</summary>
    Instrumented,

    /// <summary>
    /// As <see cref="Instrumented"/>, and a model of a CPU estimates cycles, cache misses and branch misses. <see cref="Auto"/> never
    /// chooses it.
    /// </summary>
    Simulated,
}
