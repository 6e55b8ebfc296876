using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>
/// Reads a group with no system call, through each event's page, into the words that <see cref="KernelGroup.Read"/> fills.
/// Only the counted thread may use it. The kernel rewrites a page on that thread's CPU, between two of its instructions,
/// and changes the page's lock, so a read needs no fence: it is repeated if the lock has changed.
/// </summary>
/// <remarks>
/// On x64, setting the PMU's <c>rdpmc</c> to 0 leaves the index of a page that is already mapped as it is, so the next read faults.
/// </remarks>
internal sealed unsafe class EventPages : IDisposable
{
    private const ulong NoState = ulong.MaxValue;

    private readonly MappingHandle[] _mappings;

    // The pages' addresses, then a null.
    private readonly nint[] _pinnedPages;
    private readonly PerfEventMmapPage** _pages;
    private readonly PerfEventMmapPage* _leader;
    private readonly byte* _readCounter;
    private readonly delegate*<ulong> _readClock;

    // The leader page's lock and the clock at the last full read of the times, and the clock at the region's start.
    private ulong _anchorState = NoState, _anchorClock, _startClock;

    internal EventPages(MappingHandle[] mappings, byte* readCounter, delegate*<ulong> readClock)
    {
        _mappings = mappings;
        _pinnedPages = GC.AllocateArray<nint>(mappings.Length + 1, pinned: true);
        _pages = (PerfEventMmapPage**)Unsafe.AsPointer(ref _pinnedPages[0]);
        for (int i = 0; i < mappings.Length; i++)
            _pages[i] = (PerfEventMmapPage*)mappings[i].Address;
        _leader = _pages[0];
        _readCounter = readCounter;
        _readClock = readClock;
    }

    /// <summary>Returns null, with the cause, where the kernel does not allow user-space reads of this enabled group.</summary>
    public static EventPages? TryCreate(Kernel kernel, KernelGroup group, out string? obstacle)
    {
        obstacle = CpuRoutines.AreMapped ? null : "It needs executable memory, which a security policy refuses.";
        if (obstacle is not null)
            return null;

        MappingHandle[] mappings =
            [.. group.Descriptors.Select(descriptor => kernel.Map(descriptor, (nuint)Environment.SystemPageSize, Libc.PROT_READ))];
        foreach (MappingHandle mapping in mappings)
            obstacle ??= mapping.IsInvalid ? Refusals.OfMapping(mapping.Errno).Text : FindObstacle((PerfEventMmapPage*)mapping.Address);
        if (obstacle is null)
            return new EventPages(mappings, CpuRoutines.ReadCounter, CpuRoutines.ReadClock);

        Array.ForEach(mappings, mapping => mapping.Dispose());
        return null;
    }

    /// <summary>Reads each event's count. Returns false if the group is not scheduled on the PMU.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public bool TryReadCounts(long* words)
    {
        PerfEventMmapPage** next = _pages;
        PerfEventMmapPage* page = _leader;
        while (true)
        {
            // The call keeps the compiler from moving or merging the loads on either side of it.
            ulong state = page->LockAndIndex;
            ulong index = state >> 32;
            if (index == 0)
                return false;
            long offset = page->Offset;
            long counter = RuntimeInformation.ProcessArchitecture == Architecture.Arm64
                ? ((delegate*<long>)(_readCounter + index * CpuRoutines.Arm64CounterStride))()
                : ((delegate*<ulong, long>)_readCounter)(index);
            if (page->LockAndIndex != state)
                continue;

            // A shift count is taken modulo 64, so this extends the sign from the counter's width.
            int unused = -page->PmcWidth;
            words[KernelGroup.FirstCountWord] = offset + (counter << unused >> unused);
            words++;
            next++;
            page = *next;
            if (page == null)
                return true;
        }
    }

    /// <summary>Reads the enabled and running times. Returns false if the group is not scheduled on the PMU.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public bool TryReadTimes(long* words) => ReadTimes(words, out _) >> 32 != 0;

    /// <summary>
    /// A cheaper <see cref="TryReadTimes"/> for the start of a region, given the same words each time: it notes only the clock.
    /// The words are not right until <see cref="SettleStart"/>.
    /// </summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void MarkStart(long* words)
    {
        if (_leader->LockAndIndex != _anchorState)
            Anchor(words);
        _startClock = _readClock();
    }

    /// <summary>The time since <see cref="MarkStart"/>, if the group has been on the PMU throughout and the time is short.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public bool TryGetUninterruptedTime(out long nanoseconds)
    {
        ulong ticks = _readClock() - _startClock;
        PerfEventMmapPage* page = _leader;
        nanoseconds = (long)((ticks * page->TimeMult) >> page->TimeShift);
        return ticks >> 32 == 0 && page->LockAndIndex == _anchorState;
    }

    /// <summary>Brings the times that <see cref="MarkStart"/> left up to the moment of that call.</summary>
    public void SettleStart(long* words)
    {
        if (_anchorState != NoState)
        {
            ulong mask = (_leader->Capabilities & PerfEventMmapPage.HasShortTime) != 0 ? _leader->TimeMask : ulong.MaxValue;
            long sinceAnchor = (long)ToNanoseconds(_leader, (_startClock - _anchorClock) & mask);
            words[KernelGroup.EnabledWord] += sinceAnchor;
            words[KernelGroup.RunningWord] += sinceAnchor;
        }

        ForgetStart();
    }

    /// <summary>Discards <see cref="MarkStart"/>'s state, because read() has filled the words instead.</summary>
    public void ForgetStart() => _anchorState = NoState;

    public void Dispose() => Array.ForEach(_mappings, mapping => mapping.Dispose());

    /// <summary>Why the event with this page cannot be read in user space, or null.</summary>
    internal static string? FindObstacle(PerfEventMmapPage* page)
    {
        // Intel's top-down events share one register that holds fractions, which only the kernel turns into counts.
        const uint TopDownRegister = 1 << 29;
        const uint Arm64Counters = 33;
        if ((page->Capabilities & PerfEventMmapPage.CanReadTime) == 0)
        {
            return Platform.IsArm64 ? "The kernel's scheduler clock cannot be read in user space on this machine."
                : "The kernel's scheduler clock is not a stable TSC. In a KVM guest it is kvmclock, whichever clock source is selected "
                + "and whatever the PMU's rdpmc setting is.";
        }

        if ((page->Capabilities & PerfEventMmapPage.CanReadCounter) == 0)
            return Platform.IsArm64 ? "It needs kernel.perf_user_access=1." : "It needs /sys/bus/event_source/devices/cpu/rdpmc at 1.";
        return page->Index != 0 && (Platform.IsX64 ? ((page->Index - 1) & TopDownRegister) == 0 : page->Index <= Arm64Counters)
            ? null
            : "The event has no counter that user space can read.";
    }

    private static ulong ToNanoseconds(PerfEventMmapPage* page, ulong ticks)
    {
        // In two halves, because the whole product would overflow.
        int shift = page->TimeShift;
        ulong multiplier = page->TimeMult, high = ticks >> shift;
        return high * multiplier + (((ticks - (high << shift)) * multiplier) >> shift);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Anchor(long* words) => _anchorState = ReadTimes(words, out _anchorClock);

    private ulong ReadTimes(long* words, out ulong clock)
    {
        PerfEventMmapPage* page = _leader;
        ulong state;
        do
        {
            state = Volatile.Read(ref page->LockAndIndex);
            ulong ticks = clock = _readClock();
            if ((page->Capabilities & PerfEventMmapPage.HasShortTime) != 0)
                ticks = page->TimeCycles + ((ticks - page->TimeCycles) & page->TimeMask);

            long sinceUpdate = (long)(page->TimeOffset + ToNanoseconds(page, ticks));
            words[KernelGroup.EnabledWord] = page->TimeEnabled + sinceUpdate;
            words[KernelGroup.RunningWord] = page->TimeRunning + (state >> 32 != 0 ? sinceUpdate : 0);
        }
        while (Volatile.Read(ref page->LockAndIndex) != state);
        return state;
    }
}
