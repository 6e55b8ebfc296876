using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet.Perf;

/// <summary>
/// On AMD, the kernel hands a precise sampling event such as <c>cycles:p</c> to the instruction-based sampling PMU (IBS). That PMU
/// refuses every exclude bit, and cannot share a group with the core's events.
/// </summary>
internal static class AmdPreciseSampling
{
    private const PerfEventBits ExcludeBits = EventPart.UserOnly | PerfEventBits.ExcludeGuest;

    private static readonly Reason CannotFilter = Reason.Of(
        UnavailableCause.NotSupported,
        "AMD's precise sampling (IBS) cannot leave out user mode, the kernel, the host or the idle task. "
        + "Drop the p modifier, or the one that filters.");

    private static readonly Reason CoversAllModes = Reason.Note(
        "Kernel mode is included: AMD's precise sampling (IBS) cannot leave it out.");

    /// <summary><c>:P</c> is not affected: its precision is lowered until the kernel accepts the exclude bits.</summary>
    public static bool Applies(Machine machine, RequestedEvent requested) =>
        requested.Parts is [{ IsCore: true, PreciseIp: > 0, WantsMostPrecise: false }]
        && (requested.SamplePeriod > 0 || requested.SampleFrequency > 0) && machine.CoreModels[0].Is(CoreDesign.Amd);

    /// <summary>Refuses a filter that the user chose, since dropping it would sample something else.</summary>
    public static Reason? RefusalOf(EncodedEvent encoded) =>
        encoded.ExcludeUser || encoded.ExcludeKernel || encoded.ExcludeHost || encoded.ExcludeIdle ? CannotFilter : null;

    /// <summary>Removes the exclude bits that are only defaults.</summary>
    public static EventPart WithoutDefaultFilter(EventPart part) => part.WithBits(PerfEventBits.None, remove: ExcludeBits) with
    {
        Note = part.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel) ? CoversAllModes : null,
    };
}
