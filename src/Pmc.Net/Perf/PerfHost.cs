using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>The kernel and the machine that events are opened on. Tests can fake both.</summary>
internal class PerfHost(Kernel kernel, Machine machine)
{
    public Kernel Kernel => kernel;

    public Machine Machine => machine;

    public EventEncoder Encoder { get => field ??= new EventEncoder(machine); init; }

    public PmuCheck PmuCheck { get; init; } = new();

    /// <summary>Why perf_event_open refused a part.</summary>
    public Reason Explain(int errno, EventPart part, PerfTarget target) => errno == Errno.EINVAL && part.Encoded.Filter is { } filter
        ? Reason.Of(
            UnavailableCause.NotSupported,
            $"The kernel refused the filter '{filter}'. The tracepoint's format file in tracefs lists the fields that it may compare.",
                errno)
        : Refusals.OfOpen(kernel, errno, part.Attr, target, lacksPmu: part.Encoded.IsCore && !machine.HasCorePmu);
}
