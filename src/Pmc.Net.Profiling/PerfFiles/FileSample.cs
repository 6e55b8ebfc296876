using PmcNet.Interop;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>A sample of any layout. Its spans lie in the record. An id that it lacks is -1.</summary>
internal ref struct FileSample
{
    /// <summary>The most that <see cref="CopyFrames"/> gives, since a record's size has 16 bits.</summary>
    public const int MaxFrames = ushort.MaxValue / sizeof(ulong) + 1;

    public RecordedEvent Event;
    public ulong InstructionPointer;
    public int ProcessId, ThreadId, Cpu, Mode;
    public long Time, Period;

    /// <summary>The running totals that were read with the sample, each <see cref="WordsPerCount"/> long and followed by its id.</summary>
    public ReadOnlySpan<ulong> Counts;
    public int WordsPerCount, IdWordOfCount;

    /// <summary>With the kernel's context markers.</summary>
    public ReadOnlySpan<ulong> CallChain;

    /// <summary>A tracepoint's fields.</summary>
    public ReadOnlySpan<byte> Raw;

    /// <summary>What follows the raw data, such as branch stacks and registers, is not needed, and so is not read.</summary>
    /// <exception cref="EndOfStreamException">The record is too short for its event's fields.</exception>
    public FileSample(in FileRecord record)
    {
        ByteCursor body = record.Body;
        (Event, Mode, Time) = (record.Event!, record.Misc & PerfSampling.ModeMask, record.Time);
        body.TakeWords(WordsOf(PerfSampleFields.Identifier));
        InstructionPointer = Event.Has(PerfSampleFields.Ip) ? body.Read<ulong>() : 0;
        ulong task = Event.Has(PerfSampleFields.Tid) ? body.Read<ulong>() : ulong.MaxValue;
        (ProcessId, ThreadId) = ((int)task, (int)(task >> 32));
        body.TakeWords(WordsOf(PerfSampleFields.Time | PerfSampleFields.Address | PerfSampleFields.Id | PerfSampleFields.StreamId));
        Cpu = (int)(Event.Has(PerfSampleFields.Cpu) ? body.Read<ulong>() : ulong.MaxValue);
        Period = (long)(Event.Has(PerfSampleFields.Period) ? body.Read<ulong>() : Event.Attr.SamplePeriod);
        if (Event.Has(PerfSampleFields.Read))
            body.Take(ReadCounts(body));
        if (Event.Has(PerfSampleFields.Callchain))
            CallChain = body.TakeWords(body.ReadCount<ulong>(sizeof(ulong)));
        if (Event.Has(PerfSampleFields.Raw))
            Raw = body.Take(body.ReadCount<uint>(1));
    }

    public readonly bool IsKernelMode => Mode == PerfSampling.KernelMode;

    /// <summary>A guest's or a hypervisor's addresses mean nothing in this machine's processes.</summary>
    public readonly bool IsOfGuest => Mode >= PerfSampling.HypervisorMode;

    /// <summary>Copies the addresses from the innermost, which is always the sample's own, and returns their number.</summary>
    /// <param name="frames">Room for the call chain and one more.</param>
    /// <param name="kernelFrames">How many of the first are in the kernel.</param>
    public readonly int CopyFrames(Span<ulong> frames, out int kernelFrames)
    {
        (frames[0], kernelFrames) = (InstructionPointer, IsKernelMode ? 1 : 0);
        (int count, bool isInKernel, bool isFirst) = (1, IsKernelMode, true);
        foreach (ulong entry in IsOfGuest ? [] : CallChain)
        {
            if (entry >= PerfSampling.FirstContext)
            {
                // Past any other marker, such as that of a chain that comes later, there are no addresses.
                if (entry is not (PerfSampling.KernelContext or PerfSampling.UserContext))
                    break;
                isInKernel = entry == PerfSampling.KernelContext && count == kernelFrames;
                continue;
            }

            // The chain begins with the sample's own frame, unless it leaves that mode out.
            if (!isFirst || isInKernel != IsKernelMode)
                (frames[count++], kernelFrames) = (entry, kernelFrames + (isInKernel ? 1 : 0));
            isFirst = false;
        }

        return count;
    }

    private readonly int WordsOf(PerfSampleFields fields) => System.Numerics.BitOperations.PopCount((ulong)(Event.Fields & fields));

    /// <summary>Returns their size in bytes.</summary>
    private int ReadCounts(ByteCursor body)
    {
        int before = body.Remaining;
        PerfReadFormat format = Event.Attr.ReadFormat;
        int Words(PerfReadFormat field) => format.HasFlag(field) ? 1 : 0;
        int times = Words(PerfReadFormat.TotalTimeEnabled) + Words(PerfReadFormat.TotalTimeRunning);
        bool isGroup = format.HasFlag(PerfReadFormat.Group);
        int beforeId = isGroup ? 1 : 1 + times;
        WordsPerCount = beforeId + Words(PerfReadFormat.Id) + Words(PerfReadFormat.Lost);
        int members = isGroup ? body.ReadCount<ulong>(WordsPerCount * sizeof(ulong)) : 1;
        body.TakeWords(isGroup ? times : 0);
        ReadOnlySpan<ulong> counts = body.TakeWords(members * WordsPerCount);

        // Without their ids, the counts cannot be told apart.
        Counts = format.HasFlag(PerfReadFormat.Id) ? counts : [];
        IdWordOfCount = beforeId;
        return before - body.Remaining;
    }
}
