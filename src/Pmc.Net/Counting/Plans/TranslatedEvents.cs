using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Which events translated code can count or estimate. It sees user mode alone, on every core type.</summary>
internal static class TranslatedEvents
{
    /// <summary>The counter that stands for an event, or null.</summary>
    /// <param name="requested">The event.</param>
    /// <param name="simulates">Whether a simulated counter will do.</param>
    public static Counter? CounterOf(RequestedEvent requested, bool simulates) => requested switch
    {
        _ when requested.HasPrivilegeModifier && requested.Parts.Any(part => part.ExcludeUser || !part.ExcludeKernel) => null,
        { Parts: [{ HybridCpus: not null }] or [{ ExcludeHost: true }, ..] } => null,
        _ when CounterTotals.CounterFor(requested.CanonicalName) is { } counter => simulates || counter < Counter.Cycles ? counter : null,
        _ => simulates ? CounterOfMnemonic(requested) : null,
    };

    /// <summary>Adds how to get an estimate to the reason why this machine does not count an event, if the model has one.</summary>
    public static Reason WithOffer(Reason refusal, RequestedEvent requested) =>
        refusal.Cause is >= UnavailableCause.NoPmu and <= UnavailableCause.Seccomp && Platform.IsX64
        && CounterOf(requested, simulates: true) >= Counter.Cycles
            ? refusal.And("For .NET code, a model of a CPU can estimate this: use the backend Simulated, or PMC_BACKEND=simulated.")
            : refusal;

    /// <summary>On some CPUs these names have codes of their own, and on others they have none.</summary>
    private static Counter? CounterOfMnemonic(RequestedEvent requested)
    {
        string? name = requested.Mnemonic ?? (requested.UnsupportedReason is null ? null : requested.Text);
        if (name is null || requested.Kind != RequestedEventKind.Perf || requested.Flags.ChangesWhatIsCounted)
            return null;

        Counter? counter = CounterTotals.CounterFor(Mnemonics.FindPortable(name)) ?? name.ToLowerInvariant() switch
        {
            "unhalted_core_cycles_fixed" or "cycles_allmodes" => Counter.Cycles,
            "l2_misses" or "l2_cache_refills" => Counter.LastLevelAccesses,
            "l1_instr_refills" => Counter.FetchMisses,
            "mispred_branches" => Counter.BranchMisses,
            "data_read_retired" => Counter.Loads,
            "data_write_retired" => Counter.Stores,
            _ => null,
        };
        return counter >= Counter.Cycles ? counter : null;
    }
}
