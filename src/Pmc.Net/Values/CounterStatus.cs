namespace PmcNet;

/// <summary>How a value was obtained, or that there is none.</summary>
public enum CounterStatus
{
    /// <summary>No value: the event was never scheduled. Also the status of a <see cref="CounterValue"/> that nothing filled.</summary>
    NotCounted,

    /// <summary>No value: the event cannot be counted here.</summary>
    Unavailable,

    /// <summary>Counted for the whole region.</summary>
    Exact,

    /// <summary>An estimate: counted for part of the region, as <see cref="CounterValue.Coverage"/> says.</summary>
    Scaled,

    /// <summary>Measured while the thread ran instrumented, so it includes the cost of that.</summary>
    Perturbed,

    /// <summary>A lower bound: some threads could not be followed. <see cref="CounterValue.Reason"/> names them.</summary>
    Partial,

    /// <summary>Worked out by a model of a CPU. It is for comparing, and no real CPU would count just this.</summary>
    Estimated,
}

/// <summary>What produced a value.</summary>
public enum CounterSource
{
    /// <summary>A counter of the CPU or another device.</summary>
    Hardware,

    /// <summary>The kernel's own accounting.</summary>
    Kernel,

    /// <summary>A translated copy of the thread's code, which counts its own instructions.</summary>
    Instrumented,

    /// <summary>A monitoring module.</summary>
    Module,

    /// <summary>A model of caches and branch predictors, which a translated copy of the thread's code feeds.</summary>
    Simulated,
}
