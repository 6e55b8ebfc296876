using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>What the kernel can do that older ones cannot.</summary>
/// <param name="CountsLosses">A read gives the number of lost records (Linux 6.0).</param>
/// <param name="ReadsInherited">The samples of an inherited event can carry counts (Linux 6.12).</param>
internal readonly record struct RingFeatures(bool CountsLosses, bool ReadsInherited)
{
    public static RingFeatures Of(Kernel kernel)
    {
        var dummy = new PerfEventAttr
        {
            Type = PerfType.Software,
            Config = PerfSampling.DummyEvent,
            Bits = PerfEventBits.Disabled | EventPart.UserOnly,
        };
        return new RingFeatures(
            Accepts(dummy with { ReadFormat = PerfReadFormat.Lost }),
            Accepts(
                dummy with
                {
                    Bits = dummy.Bits | PerfEventBits.Inherit,
                    SampleType = (ulong)(SampleLayout.Common | PerfSampleFields.Read),
                }));

        bool Accepts(PerfEventAttr attr)
        {
            using DescriptorHandle? trial = kernel.Open(attr, PerfTarget.CallingThread, null, out _);
            return trial is not null;
        }
    }

    /// <summary>Has every record carry its time, on the clock that user code can read.</summary>
    public static PerfEventAttr Timed(PerfEventAttr attr, bool isLeader) => attr with
    {
        ClockId = Libc.CLOCK_MONOTONIC,
        Bits = attr.Bits | PerfEventBits.UseClockId | (isLeader ? PerfEventBits.SampleIdAll : 0),
    };

    /// <summary>Opens a group whose leader writes to a ring, disabled. On failure it returns null, with the error number.</summary>
    public KernelGroup? OpenGroup(Kernel kernel, IReadOnlyList<PerfEventAttr> members, PerfTarget target, out int errno)
    {
        PerfEventAttr[] timed = [.. members.Select((attr, position) => Timed(attr, isLeader: position == 0))];
        KernelGroup? group = KernelGroup.Open(kernel, timed, target, CountsLosses, out var failure);
        if ((errno = group?.ReadId() ?? failure.Errno) == 0)
            return group;
        group?.Dispose();
        return null;
    }
}
