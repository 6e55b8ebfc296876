using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Events that the kernel schedules together and reads in one call. The owner must not dispose of it during a read.</summary>
internal sealed unsafe class KernelGroup : IDisposable
{
    /// <summary>A read gives the number of events, the two times, and then each count.</summary>
    public const int EnabledWord = 1, RunningWord = 2, FirstCountWord = 3;

    private readonly Kernel _kernel;
    private readonly int _leader, _wordsPerCounter;
    private readonly nint _readLength;

    // An instance copy, because reading the static field could add a class initialisation check to every read.
    private readonly delegate* unmanaged[SuppressGCTransition]<int, void*, nint, nint> _read = QuickCalls.Read;

    private KernelGroup(Kernel kernel, DescriptorHandle[] descriptors, PerfTarget target, bool countsLosses)
    {
        (_kernel, Descriptors, Target, _wordsPerCounter) = (kernel, descriptors, target, countsLosses ? 2 : 1);
        _leader = Leader.Number;
        _readLength = Words * sizeof(long);
    }

    /// <summary>The leader comes first.</summary>
    public IReadOnlyList<DescriptorHandle> Descriptors { get; }

    public DescriptorHandle Leader => Descriptors[0];

    public PerfTarget Target { get; }

    public int Words => FirstCountWord + Descriptors.Count * _wordsPerCounter;

    /// <summary>The id in the leader's records and in those of its inherited copies. It is 0 until <see cref="ReadId"/>.</summary>
    public ulong Id { get; private set; }

    /// <summary>
    /// Opens the group disabled, because a member that joins a running group may wait for the next context switch.
    /// On failure it returns null, with the error number and the position of the member that was refused.
    /// </summary>
    public static KernelGroup? Open(
        Kernel kernel, PerfEventAttr[] members, PerfTarget target, bool countsLosses, out (int Errno, int Position) failure)
    {
        var descriptors = new DescriptorHandle[members.Length];
        for (int i = 0; i < members.Length; i++)
        {
            PerfEventAttr attr = members[i];
            attr.ReadFormat = PerfReadFormat.Group | PerfReadFormat.TotalTimeEnabled | PerfReadFormat.TotalTimeRunning
                | (countsLosses ? PerfReadFormat.Lost : 0);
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
        return new KernelGroup(kernel, descriptors, target, countsLosses);
    }

    public static KernelGroup? Open(Kernel kernel, IReadOnlyList<EventPart> parts, PerfTarget target, out (int Errno, int Position) failure)
    {
        var members = new PerfEventAttr[parts.Count];
        for (int i = 0; i < members.Length; i++)
            members[i] = parts[i].Attr;
        KernelGroup? group = Open(kernel, members, target, countsLosses: false, out failure);
        for (int i = 0; group is not null && i < members.Length; i++)
        {
            if (parts[i].Encoded.Filter is { } filter && group.SetFilter(i, filter) is not 0 and int errno)
            {
                group.Dispose();
                (group, failure) = (null, (errno, i));
            }
        }

        return group;
    }

    /// <summary>Opens the group and enables it, unless an exec is to do that. On failure it returns null, with the reason.</summary>
    public static KernelGroup? OpenRunning(PerfHost host, IReadOnlyList<EventPart> parts, PerfTarget target, out Reason? refusal)
    {
        KernelGroup? group = Open(host.Kernel, parts, target, out var failure);
        refusal = group is null ? host.Explain(failure.Errno, parts[failure.Position], target)
            : parts[0].Attr.Bits.HasFlag(PerfEventBits.EnableOnExec) ? null
            : group.SetEnabled(true);
        if (refusal is null)
            return group;

        group?.Dispose();
        return null;
    }

    /// <summary>Sets <see cref="Id"/>. Returns the error number, or 0.</summary>
    public int ReadId()
    {
        ulong id = 0;
        int errno = _kernel.Control(Leader, PerfSampling.GetId, (nint)(&id));
        Id = id;
        return errno;
    }

    /// <summary>Returns why the group could not be switched on or off, or null.</summary>
    public Reason? SetEnabled(bool enabled) =>
        _kernel.Control(Leader, enabled ? PerfIoctl.Enable : PerfIoctl.Disable) is not 0 and int errno
        ? Refusals.Of("The counter could not be switched on or off.", errno, UnavailableCause.ReadFailed)
        : null;

    /// <summary>Fills <see cref="Words"/> words, or says why not.</summary>
    /// <remarks>Inlined, because the CPU mispredicts every return that follows a system call.</remarks>
    [MethodImpl(CalibratedPath.Inlined)]
    public Reason? Read(long* words)
    {
        nint got = _read(_leader, words, _readLength);
        return got == _readLength ? null : ReadFailure(got);
    }

    /// <summary>Reads an inherited group. The kernel fails with ECHILD while a starting or exiting thread has only part of it.</summary>
    public Reason? ReadWithRetries(long* words)
    {
        const int Attempts = 200;
        Reason? failure;
        for (SpinWait wait = default; (failure = Read(words))?.Errno == Errno.ECHILD && wait.Count < Attempts;)
            wait.SpinOnce();
        return failure;
    }

    /// <summary>Reads each member's total, followed by the time for which they ran, and the leader's lost records.</summary>
    public Reason? ReadTotals(Span<long> totals, out long lost)
    {
        long* words = stackalloc long[Words];
        Reason? failure = ReadWithRetries(words);
        lost = failure is null && _wordsPerCounter > 1 ? words[FirstCountWord + 1] : 0;
        for (int i = 0; failure is null && i <= Descriptors.Count; i++)
            totals[i] = words[i < Descriptors.Count ? FirstCountWord + i * _wordsPerCounter : RunningWord];
        return failure;
    }

    public void Dispose()
    {
        for (int i = Descriptors.Count - 1; i >= 0; i--)
            Descriptors[i].Dispose();
    }

    private int SetFilter(int position, string filter)
    {
        fixed (byte* text = System.Text.Encoding.UTF8.GetBytes(filter + "\0"))
            return _kernel.Control(Descriptors[position], PerfIoctl.SetFilter, (nint)text);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private Reason ReadFailure(nint got) => Refusals.OfRead(got, _readLength, Marshal.GetLastSystemError());
}
