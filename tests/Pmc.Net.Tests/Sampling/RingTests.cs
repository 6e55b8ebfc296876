using System.Runtime.InteropServices;
using CsCheck;
using PmcNet.Fuzz;
using PmcNet.Interop;
using PmcNet.Perf;
using static PmcNet.Fuzz.StagedDecoder;

namespace PmcNet.Tests.Sampling;

public sealed class RingTests : IDisposable
{
    private readonly StagedRing _ring;
    private readonly List<SampleRow> _rows = [];

    public RingTests()
    {
        Assert.SkipUnless(Platform.IsSupported, "A staged ring is a Linux mapping.");
        _ring = new StagedRing();
    }

    public void Dispose() => _ring.Dispose();

    [Fact]
    public void Any_sample_decodes_wherever_it_wraps() =>
        Gen.Select(Gen.Int[0, Layouts - 1], Gen.Int[0, 200], Gen.ULong[1, 1UL << 40], Gen.ULong[0, 1UL << 62].Array[0, 40],
            Gen.ULong[0, 1UL << 62].Array[0, 40]).Seeded().Sample(
            (id, beforeEnd, count, kernel, user) =>
            {
                using StagedDecoder staged = Stage(_ring.Restart((ulong)(_ring.Words * 5 - beforeEnd) * 8));
                ulong[] chain = [unchecked((ulong)-128), .. kernel, PerfSampling.UserContext, .. user];
                Assert.True(_ring.TryWrite([.. SampleOf(id, 10, count, chain), .. SampleOf(id, 25, count + 9, chain)]));
                staged.Rings.Drain(staged.Decoder);

                bool hasCounts = (id & WithCounts) != 0, hasChain = (id & WithCallChain) != 0;
                long period = (id & WithPeriod) != 0 ? 55 : 100;
                SampleRow row = _rows[1];
                Assert.Equal(
                    (2, 25, 15, 7, 8, 3, 0x1234UL, period),
                    (_rows.Count, row.Time, row.ElapsedNanoseconds, row.ProcessId, row.ThreadId, row.Cpu, row.InstructionPointer,
                        row.Period));
                Assert.Equal(
                    hasCounts ? ((long)count, 9, true) : (period, period, false),
                    (_rows[0][0].Value, row[0].Value, row[1] is { HasValue: true, Value: 18 }));
                Assert.Equal(hasChain ? [.. kernel, .. user] : [], row.CallChain.ToArray());
                Assert.Equal(hasChain ? kernel.Length : 0, row.KernelFrames);
            },
            iter: 2000, threads: 1);

    [Fact]
    public void A_truncated_sample_is_counted_as_damaged_and_the_next_is_read()
    {
        for (int id = 0; id < Layouts; id++)
        {
            ulong[] whole = SampleOf(id, 1, 100, [1, 2, 3]);
            for (int length = 1; length < whole.Length; length++)
            {
                using StagedDecoder staged = Stage(_ring.Restart());
                _ring.TryWrite([.. StagedRing.RecordOf(PerfRecordType.Sample, 0, whole[1..length]), .. whole]);
                staged.Rings.Drain(staged.Decoder);
                Assert.Equal((1, 1), (staged.Decoder.Damaged, _rows.Count));
            }
        }
    }

    [Fact]
    public void Corrupt_records_neither_hang_nor_read_outside_the_ring()
    {
        byte[] valid = [0, 0, 0, .. MemoryMarshal.AsBytes<ulong>([.. Examples().SelectMany(record => record)])];
        Gen.Select(Gen.Select(Gen.Int[0, valid.Length - 1], Gen.Byte).Array[0, 12], Gen.UShort, Gen.Int[3, valid.Length]).Seeded().Sample(
            (changes, position, length) =>
            {
                byte[] input = [.. valid];
                BitConverter.TryWriteBytes(input, position);
                Array.ForEach(changes, change => input[change.Item1] = change.Item2);
                Exercise(_ring, input.AsSpan(0, length));
            },
            iter: 5000, threads: 1);
        Gen.Byte.Array[0, 5000].Seeded().Sample(input => Exercise(_ring, input), iter: 300, threads: 1);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(12)]
    [InlineData(4096)]
    public void An_impossible_size_gives_up_what_is_in_the_ring_and_no_more(ulong size)
    {
        using StagedDecoder staged = Stage(_ring.Restart());
        _ring.TryWrite([9 | size << 48, 0, 0]);
        staged.Rings.Drain(staged.Decoder);
        _ring.TryWrite(SampleOf(0, 1, 1, []));
        staged.Rings.Drain(staged.Decoder);
        Assert.Equal((1, 1), (staged.Rings.Damaged, _rows.Count));
    }

    [Fact]
    public void Reports_are_decoded_and_unknown_records_skipped()
    {
        using StagedDecoder staged = Stage(_ring.Restart(4000));
        _ring.TryWrite([.. Examples().Reverse().SelectMany(record => record)]);
        staged.Rings.Drain(staged.Decoder);
        Assert.Equal((Layouts, 12, 1, 0), (_rows.Count, staged.Decoder.ReportedLost, staged.Sink.Throttled, staged.Decoder.Damaged));
        Assert.Equal(
            [
                new ProcessChange(ProcessChangeKind.Fork, 4, 9, 10) { ParentProcessId = 7, ParentThreadId = 8 },
                new ProcessChange(ProcessChangeKind.Exec, 3, 7, 8) { Name = "sort" },
                new ProcessChange(ProcessChangeKind.Mapping, 2, 7, 8)
                {
                    Address = 0x1000,
                    Length = 0x2000,
                    FileOffset = 0x3000,
                    Inode = 99,
                    Name = "/lib/a b.so",
                },
            ],
            staged.Changes);
    }

    [Fact]
    public void Rings_are_merged_by_time_and_a_record_from_the_future_waits_one_round()
    {
        using var other = new StagedRing();
        using StagedDecoder staged = Stage(_ring.Restart(), other.Restart());
        Array.ForEach<ulong>([1, 4, 5, long.MaxValue], time => _ring.TryWrite(SampleOf(0, time, 0, [])));
        Array.ForEach<ulong>([2, 3, 6], time => other.TryWrite(SampleOf(1, time, 0, [])));
        staged.Rings.Drain(staged.Decoder);
        Assert.Equal([1, 2, 3, 4, 5, 6], _rows.Select(row => row.Time));
        staged.Rings.Drain(staged.Decoder);
        Assert.Equal(7, _rows.Count);
    }

    [Fact]
    public void Threads_that_have_ended_are_forgotten_and_a_living_one_is_not()
    {
        using StagedDecoder staged = Stage(_ring.Restart());
        for (uint i = 1; i <= 3000; i++)
        {
            _ring.TryWrite(SampleOf(WithCounts, i, 5, [], thread: int.MaxValue - 1, stream: 100 + i));
            _ring.TryWrite(SampleOf(WithCounts, i, i * 5, [], Environment.ProcessId, stream: 100));
            staged.Decoder.Drain(staged.Rings);
        }

        Assert.InRange(staged.Decoder.StreamCount, 1, 300);
        Assert.Equal(6000, _rows.Count(row => row[0].Value == 5));
    }

    [Fact]
    public async Task A_writer_on_another_thread_tears_no_record()
    {
        const ulong Records = 30_000;
        ulong seen = 0;
        using var staged =
            new StagedDecoder(row => ++seen == (ulong)row.Time && !row.CallChain.Span.ContainsAnyExcept(seen), _ring.Restart());
        Task writer = Task.Run(() =>
        {
            for (ulong i = 1; i <= Records; i++)
            {
                ulong[] record = SampleOf(WithCallChain, i, 0, [.. Enumerable.Repeat(i, (int)(i % 7))]);
                SpinWait.SpinUntil(() => _ring.TryWrite(record));
            }
        });
        SpinWait.SpinUntil(() => _ring.IsEmpty ? writer.IsCompleted && _ring.IsEmpty : Drained());
        await writer;
        Assert.Equal((Records, 0), (seen, staged.Sink.Lost));

        bool Drained()
        {
            staged.Rings.Drain(staged.Decoder);
            return false;
        }
    }

    private StagedDecoder Stage(params RingReader[] readers)
    {
        _rows.Clear();
        return new StagedDecoder(
            row =>
            {
                _rows.Add(row.Copy());
                return true;
            },
            readers);
    }
}
