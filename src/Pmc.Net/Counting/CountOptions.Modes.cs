using PmcNet.Events;

namespace PmcNet;

public sealed partial record CountOptions
{
    /// <summary>The privilege levels of the events that choose none with a modifier, those that metrics add included.</summary>
    public CountModes Modes { get; init => field = value is >= CountModes.Default and <= CountModes.Kernel ? value : Defined(value); }

    internal RequestedEvent WithModes(RequestedEvent e)
    {
        if (Modes == CountModes.Default || e.HasPrivilegeModifier || e.Kind != RequestedEventKind.Perf)
            return e;
        if (Modes == CountModes.All)
            return e with { PrefersAllModes = true };

        bool user = Modes == CountModes.User;
        e = e with { HasPrivilegeModifier = true };
        return e.WithParts(part => part with { ExcludeUser = !user, ExcludeKernel = user, ExcludeHypervisor = true });
    }
}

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
