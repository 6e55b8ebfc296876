using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Tests once that breakpoints work. Some hypervisors accept the debug registers but never trap, so counts are 0.</summary>
internal static unsafe class BreakpointCheck
{
    private static readonly Reason NeverFires = Reason.Of(
        UnavailableCause.UntrustedPmu,
        "A trial breakpoint did not count a write to its address: the hypervisor ignores the debug registers. "
        + "Use another host, or bare metal.");

    // Null until a trial could be opened and read.
    private static volatile object? _fires;

    /// <summary>Why a breakpoint's count should not be believed, or null.</summary>
    public static Reason? Distrust(PerfHost host) =>
        host.Kernel == Kernel.Real && (_fires ??= Try(host.Kernel)) is false ? NeverFires : null;

    private static bool? Try(Kernel kernel)
    {
        const uint Write = 2;
        long watched = 0;
        var encoded = new EncodedEvent
        {
            Type = PerfType.Breakpoint,
            BreakpointType = Write,
            Config1 = (ulong)&watched,
            Config2 = sizeof(long)
        };
        EventPart part = EventPart.Of(0, new RequestedEvent { Name = "" }, encoded).WithBits(EventPart.UserOnly);
        using KernelGroup? group = KernelGroup.Open(kernel, [part], PerfTarget.CallingThread, out _);
        if (group is null || group.SetEnabled(true) is not null)
            return null;

        Volatile.Write(ref watched, 1);
        long* words = stackalloc long[group.Words];
        return group.Read(words) is null ? words[KernelGroup.FirstCountWord] > 0 : null;
    }
}
