using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Sampling.Rings;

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
}

/// <summary>A group whose leader writes to a ring, open on one thread, one CPU or both.</summary>
internal sealed unsafe class RingEvent : IDisposable
{
    private readonly Kernel _kernel;
    private readonly List<DescriptorHandle> _descriptors = [];
    private readonly int _wordsPerCounter;

    private RingEvent(Kernel kernel, PerfTarget target, int wordsPerCounter) =>
        (_kernel, Target, _wordsPerCounter) = (kernel, target, wordsPerCounter);

    public PerfTarget Target { get; }

    public DescriptorHandle Leader => _descriptors[0];

    /// <summary>What its records, and those of its inherited copies, are marked with.</summary>
    public ulong Id { get; private set; }

    /// <summary>Opens the group disabled. On failure it returns null, with the error number.</summary>
    public static RingEvent? Open(
        Kernel kernel, IReadOnlyList<PerfEventAttr> members, PerfTarget target, RingFeatures features, out int errno)
    {
        var group = new RingEvent(kernel, target, features.CountsLosses ? 2 : 1);
        for (int i = 0; i < members.Count; i++)
        {
            PerfEventAttr attr = members[i];
            attr.ReadFormat = PerfReadFormat.Group | PerfReadFormat.TotalTimeEnabled | PerfReadFormat.TotalTimeRunning
                | (features.CountsLosses ? PerfReadFormat.Lost : 0);
            attr.ClockId = Libc.CLOCK_MONOTONIC;
            attr.Bits = PerfEventBits.UseClockId | (i == 0
                ? attr.Bits | PerfEventBits.Disabled | PerfEventBits.SampleIdAll
                : attr.Bits & ~(PerfEventBits.Pinned | PerfEventBits.Exclusive));
            if (kernel.Open(attr, target, i == 0 ? null : group.Leader, out errno) is not { } descriptor)
            {
                group.Dispose();
                return null;
            }

            group._descriptors.Add(descriptor);
        }

        ulong id = 0;
        errno = kernel.Control(group.Leader, PerfSampling.GetId, (nint)(&id));
        group.Id = id;
        if (errno == 0)
            return group;
        group.Dispose();
        return null;
    }

    /// <exception cref="PmcException">The kernel refused.</exception>
    public void SetEnabled(bool enabled)
    {
        if (_kernel.Control(Leader, enabled ? PerfIoctl.Enable : PerfIoctl.Disable) is not 0 and int errno)
        {
            throw new PmcException(
                $"Sampling could not be switched on or off. ({Errno.Describe(errno)})", UnavailableCause.ReadFailed, errno);
        }
    }

    /// <summary>Reads each member's total, followed by the time for which they ran; or says why not.</summary>
    public Reason? Read(Span<long> totals, out long lost)
    {
        // An inherited group cannot be read while a thread that is being born or ending has only part of it.
        const int Attempts = 200;
        int count = KernelGroup.FirstCountWord + _descriptors.Count * _wordsPerCounter, errno;
        long* words = stackalloc long[count];
        nint wanted = count * sizeof(long), got;
        for (SpinWait wait = default; ; wait.SpinOnce())
        {
            got = Libc.ReadWithoutBlocking(Leader.Number, words, wanted);
            errno = Marshal.GetLastSystemError();
            if (got >= 0 || errno != Errno.ECHILD || wait.Count == Attempts)
                break;
        }

        lost = got == wanted && _wordsPerCounter > 1 ? words[KernelGroup.FirstCountWord + 1] : 0;
        if (got != wanted)
            return Refusals.OfRead(got, wanted, errno);

        for (int i = 0; i < _descriptors.Count; i++)
            totals[i] = words[KernelGroup.FirstCountWord + i * _wordsPerCounter];
        totals[_descriptors.Count] = words[KernelGroup.RunningWord];
        return null;
    }

    public void Dispose()
    {
        for (int i = _descriptors.Count - 1; i >= 0; i--)
            _descriptors[i].Dispose();
    }
}
