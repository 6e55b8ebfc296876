using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;

namespace PmcNet.Sampling;

/// <summary>The ring that a thread's translated code records into, and the system calls that it makes for each record.</summary>
internal sealed unsafe class ThreadRing : IDisposable
{
    private const int MaxFrames = 126;

    // After its header, a record has two timespecs, an rusage, a snapshot of the perf events, and the stack trace.
    private static readonly int TimeWord = sizeof(SampleHeader) / sizeof(long), CpuTimeWord = TimeWord + 2, UsageWord = CpuTimeWord + 2;
    private static readonly int SnapshotWord = UsageWord + sizeof(ResourceUsage) / sizeof(long);

    // If another thread stops the sampling, the sampled thread still points at its ring. So the ring lives as long as the thread.
    private static readonly ConditionalWeakTable<CountingThread, Slot> Slots = [];

    private readonly Slot _slot;
    private readonly OpenCounters _counters;

    /// <summary>Must be called on the thread that is to be sampled.</summary>
    /// <exception cref="PmcException">The thread is being sampled already.</exception>
    public ThreadRing(CountingThread thread, OpenCounters counters, SamplingPlan plan, int wake)
    {
        (_slot, _counters) = (Slots.GetValue(thread, _ => new Slot()), counters);
        if (_slot.IsTaken)
        {
            throw new PmcException(
                "This thread is already sampled by instrumentation, which serves one session at a time. Stop that one first.");
        }

        List<SampleCall> calls = [new() { Number = SystemCalls.GetTime, First = Libc.CLOCK_MONOTONIC, ResultWord = TimeWord }];
        foreach (GroupReader reader in counters.Readers.OfType<GroupReader>())
        {
            long bytes = reader.Words * sizeof(long);
            calls.Add(
                new()
                {
                    Number = SystemCalls.Read,
                    First = reader.Group.Descriptors[0].Number,
                    Third = bytes,
                    Expected = bytes,
                    ResultWord = SnapshotWord + reader.Offset,
                });
        }

        if (counters.Readers.Any(reader => reader is UsageReader))
        {
            calls.Add(new() { Number = SystemCalls.GetTime, First = Libc.CLOCK_THREAD_CPUTIME_ID, ResultWord = CpuTimeWord });
            calls.Add(new() { Number = SystemCalls.GetUsage, First = Libc.RUSAGE_THREAD, ResultWord = UsageWord });
        }

        int frames = plan.Options.CallChains ? MaxFrames : 0, words = SnapshotWord + counters.Words + frames;
        int capacity = 1 << int.Log2(Math.Max(plan.RingSize / (words * sizeof(long)), 2));
        nuint recordBytes = (nuint)capacity * (nuint)words * sizeof(long);
        var memory = (byte*)NativeMemory.Alloc(recordBytes + (nuint)(calls.Count * sizeof(SampleCall)));

        // The memory is touched now, so that recording causes no page fault.
        NativeMemory.Clear(memory, recordBytes);
        calls.CopyTo(new Span<SampleCall>(memory + recordBytes, calls.Count));
        Ring = (SampleRing*)Unsafe.AsPointer(ref _slot.Pinned[0]);
        *Ring = new SampleRing
        {
            Period = plan.Sets[0].Period,
            Records = (long*)memory,
            Capacity = capacity,
            RecordWords = words,
            Wake = wake,
            Calls = (SampleCall*)(memory + recordBytes),
            CallCount = calls.Count,
            FramesAt = words - frames,
            MaxFrames = frames,
        };
        if (frames > 0)
            FindStack(Ring);
        _slot.IsTaken = true;
    }

    public SampleRing* Ring { get; }

    public long Unread => Volatile.Read(ref Ring->Head) - Ring->Tail;

    /// <summary>The oldest record that is unread.</summary>
    public ReadOnlySpan<long> Oldest => new(Ring->Records + (Ring->Tail & (Ring->Capacity - 1)) * Ring->RecordWords, Ring->RecordWords);

    public static ref readonly SampleHeader HeaderOf(ReadOnlySpan<long> record) => ref MemoryMarshal.Cast<long, SampleHeader>(record)[0];

    public static long TimeOf(ReadOnlySpan<long> record) => MemoryMarshal.Cast<long, Timespec>(record[TimeWord..])[0].TotalNanoseconds;

    public ReadOnlySpan<ulong> ReturnAddressesOf(ReadOnlySpan<long> record) =>
        MemoryMarshal.Cast<long, ulong>(record.Slice(Ring->FramesAt, HeaderOf(record).FrameCount));

    /// <summary>Puts a record's results where the readers' own snapshots would have put them.</summary>
    public void ToSnapshot(ReadOnlySpan<long> record, Span<long> snapshot)
    {
        record.Slice(SnapshotWord, _counters.Words).CopyTo(snapshot);
        for (int i = 0; i < _counters.Readers.Length; i++)
        {
            CounterReader reader = _counters.Readers[i];
            if (reader is InstrumentedReader)
                ((ReadOnlySpan<long>)HeaderOf(record).Counts)[..reader.Words].CopyTo(snapshot[reader.Offset..]);
            if (reader is not UsageReader)
                continue;

            ResourceUsage usage = MemoryMarshal.Cast<long, ResourceUsage>(record[UsageWord..])[0];
            ReadOnlySpan<long> slots =
            [
                MemoryMarshal.Cast<long, Timespec>(record[CpuTimeWord..])[0].TotalNanoseconds, usage.MinorFaults + usage.MajorFaults,
                usage.MinorFaults,
                usage.MajorFaults, usage.VoluntarySwitches + usage.InvoluntarySwitches, usage.UserNanoseconds, usage.SystemNanoseconds,
            ];
            slots.CopyTo(snapshot.Slice(reader.Offset, reader.Words));
        }
    }

    public void Release() => Volatile.Write(ref Ring->Tail, Ring->Tail + 1);

    /// <summary>Any thread may call this. It waits for a record that is being written, and no other is begun.</summary>
    public void Close()
    {
        Ring->IsClosed = 1;
        Interlocked.MemoryBarrierProcessWide();
        for (SpinWait wait = default; Ring->IsBusy != 0;)
            wait.SpinOnce();
    }

    public void Dispose()
    {
        NativeMemory.Free(Ring->Records);
        _slot.IsTaken = false;
    }

    private static void FindStack(SampleRing* ring)
    {
        byte* attributes = stackalloc byte[Libc.OpaqueSize];
        ulong lowest, size;
        if (Libc.pthread_getattr_np(Libc.pthread_self(), attributes) != 0 || Libc.pthread_attr_getstack(attributes, &lowest, &size) != 0)
        {
            ring->MaxFrames = 0;
            return;
        }

        (ring->StackBottom, ring->StackTop) = (lowest, lowest + size);
        _ = Libc.pthread_attr_destroy(attributes);
    }

    private sealed class Slot
    {
        public volatile bool IsTaken;

        public SampleRing[] Pinned { get; } = GC.AllocateArray<SampleRing>(1, pinned: true);
    }
}
