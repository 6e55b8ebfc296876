using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>One kernel event, with the attributes that it is opened with.</summary>
/// <param name="Index">The position of the requested event that it counts towards.</param>
/// <param name="Encoded">What the encoder gave.</param>
/// <param name="Attr">The attributes after applying our defaults and any changes that the kernel required.</param>
/// <param name="Note">A note for the user, if those changes affect the count.</param>
internal sealed record EventPart(int Index, EncodedEvent Encoded, PerfEventAttr Attr, Reason? Note = null)
{
    public const PerfEventBits UserOnly = PerfEventBits.ExcludeKernel | PerfEventBits.ExcludeHypervisor;

    public static EventPart Of(int index, RequestedEvent requested, EncodedEvent encoded)
    {
        // The precise level is left out: it has no bearing on a count, and some PMUs take it only when sampling.
        PerfEventBits bits = Bit(encoded.ExcludeUser, PerfEventBits.ExcludeUser)
            | Bit(encoded.ExcludeKernel, PerfEventBits.ExcludeKernel)
            | Bit(encoded.ExcludeHypervisor, PerfEventBits.ExcludeHypervisor)
            | Bit(encoded.ExcludeIdle, PerfEventBits.ExcludeIdle)
            | Bit(encoded.ExcludeHost, PerfEventBits.ExcludeHost)
            | Bit(encoded.ExcludeGuest, PerfEventBits.ExcludeGuest)
            | Bit(encoded.Pinned, PerfEventBits.Pinned)
            | Bit(encoded.Exclusive, PerfEventBits.Exclusive)
            | Bit(encoded.IsCore && !requested.HasPrivilegeModifier && !requested.PrefersAllModes, UserOnly);

        return new EventPart(index, encoded, new PerfEventAttr
        {
            Type = encoded.Type,
            Config = encoded.Config,
            Config1 = encoded.Config1,
            Config2 = encoded.Config2,
            Config3 = encoded.Config3,
            BreakpointType = encoded.BreakpointType,
            Bits = bits,
        })
        {
            AlwaysAdvances = encoded is { ExcludeUser: false, ExcludeHost: false }
                && requested.CanonicalName is "instructions" or "cycles" or "ref-cycles" or "branches" or "L1-dcache-loads",
        };

        static PerfEventBits Bit(bool set, PerfEventBits bit) => set ? bit : PerfEventBits.None;
    }

    /// <summary>Whether any user-mode code advances this event, so that a count of 0 is suspect.</summary>
    public bool AlwaysAdvances { get; private init; }

    /// <summary>Context switches, migrations and cgroup switches.</summary>
    public bool HappensOnlyInKernel => Attr is { Type: PerfType.Software, Config: 3 or 4 or 11 };

    /// <summary>task-clock and cpu-clock, which count the same whichever modes are excluded.</summary>
    public bool IsClock => Attr is { Type: PerfType.Software, Config: 0 or 1 };

    /// <summary>It needs no hardware counter, so it is never multiplexed.</summary>
    public bool IsSoftware => Attr.Type is PerfType.Software or PerfType.Tracepoint or PerfType.Breakpoint;

    public CounterSource Source => IsSoftware && Attr.Type != PerfType.Breakpoint ? CounterSource.Kernel : CounterSource.Hardware;

    public EventPart WithBits(PerfEventBits add, PerfEventBits remove = PerfEventBits.None) =>
        this with { Attr = Attr with { Bits = (Attr.Bits & ~remove) | add } };
}
