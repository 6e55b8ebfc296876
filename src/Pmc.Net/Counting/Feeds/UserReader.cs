using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Counting.Feeds;

/// <summary>Reads a group's counters with no system call, through each event's page. Only the counted thread may use it.</summary>
internal sealed unsafe class UserReader : IDisposable
{
    private readonly MappingHandle[] _mappings;

    // The pages' addresses, then a null.
    private readonly nint[] _pages;
    private readonly byte* _readCounter;
    private readonly delegate*<ulong> _readClock;

    internal UserReader(MappingHandle[] mappings, byte* readCounter, delegate*<ulong> readClock)
    {
        _mappings = mappings;
        _pages = [.. mappings.Select(mapping => (nint)mapping.Address), 0];
        _readCounter = readCounter;
        _readClock = readClock;
    }

    /// <summary>Returns null where the kernel does not allow user-space reads of this enabled group.</summary>
    public static UserReader? TryCreate(Kernel kernel, KernelGroup group)
    {
        if (!CpuRoutines.AreMapped)
            return null;

        MappingHandle[] mappings = [.. group.Descriptors.Select(descriptor => kernel.Map(descriptor, (nuint)Environment.SystemPageSize, Libc.PROT_READ))];
        if (mappings.All(mapping => !mapping.IsInvalid && IsReadable((PerfEventMmapPage*)mapping.Address)))
            return new UserReader(mappings, CpuRoutines.ReadCounter, CpuRoutines.ReadClock);

        Array.ForEach(mappings, mapping => mapping.Dispose());
        return null;
    }

    /// <summary>Fills the words as <see cref="KernelGroup.Read"/> does. False if the group is off the PMU.</summary>
    [MethodImpl(Window.Inlined)]
    public bool TryRead(long* words)
    {
        // The kernel rewrites a page on this very CPU, between two of our instructions, and then changes its lock.
        ref nint next = ref MemoryMarshal.GetArrayDataReference(_pages);
        var page = (PerfEventMmapPage*)next;
        uint sequence;
        do
        {
            sequence = Volatile.Read(ref page->Lock);
            long sinceUpdate = SinceUpdate(page, _readClock());
            words[KernelGroup.EnabledWord] = page->TimeEnabled + sinceUpdate;
            words[KernelGroup.RunningWord] = page->TimeRunning + sinceUpdate;
            if (!TryReadCount(page, words + KernelGroup.FirstCountWord))
                return false;
        }
        while (Volatile.Read(ref page->Lock) != sequence);

        long* count = words + KernelGroup.FirstCountWord;
        while ((page = (PerfEventMmapPage*)(next = ref Unsafe.Add(ref next, 1))) != null)
        {
            count++;
            do
            {
                sequence = Volatile.Read(ref page->Lock);
                if (!TryReadCount(page, count))
                    return false;
            }
            while (Volatile.Read(ref page->Lock) != sequence);
        }

        return true;
    }

    public void Dispose() => Array.ForEach(_mappings, mapping => mapping.Dispose());

    private static bool IsReadable(PerfEventMmapPage* page)
    {
        const ulong Needed = PerfEventMmapPage.CanReadCounter | PerfEventMmapPage.CanReadTime;

        // Intel's top-down events share one register that holds fractions, which only the kernel turns into counts.
        const uint TopDownRegister = 1 << 29;
        const uint Arm64Counters = 33;
        return (page->Capabilities & Needed) == Needed && page->Index != 0
            && (Platform.IsX64 ? ((page->Index - 1) & TopDownRegister) == 0 : page->Index <= Arm64Counters);
    }

    [MethodImpl(Window.Inlined)]
    private static long SinceUpdate(PerfEventMmapPage* page, ulong clock)
    {
        if ((page->Capabilities & PerfEventMmapPage.HasShortTime) != 0)
            clock = page->TimeCycles + ((clock - page->TimeCycles) & page->TimeMask);

        // In two halves, because the whole product would overflow.
        int shift = page->TimeShift;
        ulong multiplier = page->TimeMult, high = clock >> shift;
        return (long)(page->TimeOffset + high * multiplier + (((clock - (high << shift)) * multiplier) >> shift));
    }

    [MethodImpl(Window.Inlined)]
    private bool TryReadCount(PerfEventMmapPage* page, long* count)
    {
        nuint index = page->Index;
        if (index == 0)
            return false;

        long counter = RuntimeInformation.ProcessArchitecture == Architecture.Arm64
            ? ((delegate*<long>)(_readCounter + index * CpuRoutines.Arm64CounterStride))()
            : ((delegate*<nuint, long>)_readCounter)(index);

        // A shift count is taken modulo 64, so this extends the sign from the counter's width.
        int unused = -page->PmcWidth;
        *count = page->Offset + (counter << unused >> unused);
        return true;
    }
}
