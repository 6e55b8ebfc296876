using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Events that the kernel schedules together and reads in one call. Its owner keeps reads and disposal apart.</summary>
internal sealed unsafe class KernelGroup : IDisposable
{
    /// <summary>A read gives the number of events, the two times, and then each count.</summary>
    public const int EnabledWord = 1, RunningWord = 2, FirstCountWord = 3;

    private readonly Kernel _kernel;
    private readonly int _leader;
    private readonly nint _readLength;

    // A copy, because code that is compiled before its class is initialised would test for that at every read.
    private readonly delegate* unmanaged[SuppressGCTransition]<int, void*, nint, nint> _read = QuickCalls.Read;

    private KernelGroup(Kernel kernel, DescriptorHandle[] descriptors)
    {
        (_kernel, Descriptors) = (kernel, descriptors);
        _leader = descriptors[0].Number;
        _readLength = Words * sizeof(long);
    }

    /// <summary>The leader comes first.</summary>
    public IReadOnlyList<DescriptorHandle> Descriptors { get; }

    public int Words => FirstCountWord + Descriptors.Count;

    /// <summary>
    /// Opens the group disabled, because a member that joins a running group may wait for the next context switch.
    /// On failure it returns null, with the error number and the position of the part that was refused.
    /// </summary>
    public static KernelGroup? Open(Kernel kernel, IReadOnlyList<EventPart> parts, PerfTarget target, out (int Errno, int Position) failure)
    {
        var descriptors = new DescriptorHandle[parts.Count];
        for (int i = 0; i < parts.Count; i++)
        {
            PerfEventAttr attr = parts[i].Attr;
            attr.ReadFormat = PerfReadFormat.Group | PerfReadFormat.TotalTimeEnabled | PerfReadFormat.TotalTimeRunning;
            attr.Bits = i == 0 ? attr.Bits | PerfEventBits.Disabled : attr.Bits & ~(PerfEventBits.Pinned | PerfEventBits.Exclusive);
            if (kernel.Open(attr, target, i == 0 ? null : descriptors[0], out int errno) is not { } descriptor)
            {
                Array.ForEach(descriptors[..i], opened => opened.Dispose());
                failure = (errno, i);
                return null;
            }

            descriptors[i] = descriptor;
        }

        failure = default;
        return new KernelGroup(kernel, descriptors);
    }

    /// <summary>Opens the group and enables it, unless an exec is to do that. On failure it returns null, with the reason.</summary>
    public static KernelGroup? OpenRunning(CountingHost host, IReadOnlyList<EventPart> parts, PerfTarget target, out Reason? refusal)
    {
        KernelGroup? group = Open(host.Kernel, parts, target, out var failure);
        EventPart culprit = parts[failure.Position];
        refusal = group is null ? Refusals.OfOpen(host, failure.Errno, culprit.Attr, culprit.Encoded.IsCore, target)
            : parts[0].Attr.Bits.HasFlag(PerfEventBits.EnableOnExec) ? null
            : group.SetEnabled(true);
        if (refusal is null)
            return group;

        group?.Dispose();
        return null;
    }

    /// <summary>Returns why the group could not be switched on or off, or null.</summary>
    public Reason? SetEnabled(bool enabled) =>
        _kernel.Control(Descriptors[0], enabled ? PerfIoctl.Enable : PerfIoctl.Disable) is not 0 and int errno
        ? Reason.Of(UnavailableCause.ReadFailed, $"The counter could not be switched on or off. ({Errno.Describe(errno)})", errno)
        : null;

    /// <summary>Fills <see cref="Words"/> words, or says why not.</summary>
    /// <remarks>Inlined, because on the way back from the kernel every return is mispredicted.</remarks>
    [MethodImpl(Window.Inlined)]
    public Reason? Read(long* words)
    {
        nint got = _read(_leader, words, _readLength);
        return got == _readLength ? null : ReadFailure(got);
    }

    public void Dispose()
    {
        for (int i = Descriptors.Count - 1; i >= 0; i--)
            Descriptors[i].Dispose();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private Reason ReadFailure(nint got) => Refusals.OfRead(got, _readLength, Marshal.GetLastSystemError());
}
