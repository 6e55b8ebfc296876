using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Instrumentation.Translation;
using PmcNet.Interop;

namespace PmcNet.Sampling;

/// <summary>The ring that a thread's translated code records into, and the system calls that it makes for each record.</summary>
internal sealed unsafe class ThreadRing : IDisposable
{
    private const int MaxFrames = 126;
    private const int TimeWord = SampleRing.FixedWords, CpuTimeWord = TimeWord + 2, UsageWord = CpuTimeWord + 2;
    private const int SnapshotWord = UsageWord + 18;

    // The numbers of x64, the only architecture that is instrumented.
    private const long ReadCall = 0, UsageCall = 98, ClockCall = 228;

    // A thread that was stopped from afar still points at its ring, so that lives as long as the thread is known.
    private static readonly ConditionalWeakTable<CountingThread, Slot> Slots = [];

    private readonly Slot _slot;
    private readonly OpenCounters _counters;

    /// <summary>Called on the thread itself.</summary>
    /// <exception cref="PmcException">The thread is being sampled already.</exception>
    public ThreadRing(CountingThread thread, OpenCounters counters, SamplingPlan plan, int wake)
    {
        (_slot, _counters) = (Slots.GetValue(thread, _ => new Slot()), counters);
        if (_slot.IsTaken)
        {
            throw new PmcException(
                "This thread is already sampled by instrumentation, which serves one session at a time. Stop that one first.");
        }

        List<SampleCall> calls = [new() { Number = ClockCall, First = Libc.CLOCK_MONOTONIC, ResultWord = TimeWord }];
        foreach (GroupReader reader in counters.Readers.OfType<GroupReader>())
        {
            long bytes = reader.Words * sizeof(long);
            calls.Add(
                new()
                {
                    Number = ReadCall,
                    First = reader.Group.Descriptors[0].Number,
                    Third = bytes,
                    Expected = bytes,
                    ResultWord = SnapshotWord + reader.Offset,
                });
        }

        if (counters.Readers.Any(reader => reader is UsageReader))
        {
            calls.Add(new() { Number = ClockCall, First = Libc.CLOCK_THREAD_CPUTIME_ID, ResultWord = CpuTimeWord });
            calls.Add(new() { Number = UsageCall, First = Libc.RUSAGE_THREAD, ResultWord = UsageWord });
        }

        int frames = plan.Options.CallChains ? MaxFrames : 0, words = SnapshotWord + counters.Words + frames;
        int capacity = 1 << int.Log2(Math.Max(plan.RingSize / (words * sizeof(long)), 2));
        nuint recordBytes = (nuint)capacity * (nuint)words * sizeof(long);
        var memory = (byte*)NativeMemory.Alloc(recordBytes + (nuint)(calls.Count * sizeof(SampleCall)));

        // Touched now, so that recording causes no page fault.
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

    public static long TimeOf(ReadOnlySpan<long> record) => MemoryMarshal.Cast<long, Timespec>(record[TimeWord..])[0].TotalNanoseconds;

    public ReadOnlySpan<ulong> ReturnAddressesOf(ReadOnlySpan<long> record) =>
        MemoryMarshal.Cast<long, ulong>(record.Slice(Ring->FramesAt, (int)record[SampleRing.FrameCountWord]));

    /// <summary>Puts a record's results where the readers' own snapshots would have put them.</summary>
    public void ToSnapshot(ReadOnlySpan<long> record, Span<long> snapshot)
    {
        record.Slice(SnapshotWord, _counters.Words).CopyTo(snapshot);
        for (int i = 0; i < _counters.Readers.Length; i++)
        {
            CounterReader reader = _counters.Readers[i];
            if (reader is InstrumentedReader)
                record.Slice(SampleRing.InstructionsWord, reader.Words).CopyTo(snapshot[reader.Offset..]);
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

    /// <summary>From any thread. Afterwards no record is begun, and none is under way.</summary>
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
