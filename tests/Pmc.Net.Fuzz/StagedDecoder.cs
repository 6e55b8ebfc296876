using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Sampling;

namespace PmcNet.Fuzz;

/// <summary>
/// All that lies between a ring and a callback, with no event open. Each of the event ids from 0 to 7 has another layout.
/// </summary>
internal sealed class StagedDecoder : IDisposable
{
    public const int WithPeriod = 1, WithCounts = 2, WithCallChain = 4, Layouts = 8;

    public StagedDecoder(RowConsumer consumer, params RingReader[] readers)
    {
        var plan = new SamplingPlan(["page-faults:ebs=100,task-clock"], new SamplingOptions { OnProcessChange = Changes.Add });
        List<EventPart> parts = [.. plan.Sets[0].Counting.Set.Events.Select((e, i) => EventPart.Of(i, e, e.Parts[0]))];
        Sink = new SampleSink(plan, consumer);
        var channels = Enumerable.Range(0, Layouts).ToDictionary(id => (ulong)id, id => new SampledGroup(
            null!, 0, parts,
            new SampleLayout((id & WithPeriod) != 0, (id & WithCounts) != 0 ? parts.Count : 0, 2, (id & WithCallChain) != 0)));
        Decoder = new SampleDecoder(plan, Sink, channels, [new CounterValue[parts.Count]]);
        Array.ForEach(readers, Rings.Add);
    }

    public List<ProcessChange> Changes { get; } = [];

    public SampleSink Sink { get; }

    public SampleDecoder Decoder { get; }

    public RingBuffers Rings { get; } = new(Kernel.Real);

    /// <summary>A sample of process 7 on CPU 3 at address 0x1234 with a period of 55. The second count is twice the first.</summary>
    public static ulong[] SampleOf(int id, ulong time, ulong count, ulong[] chain, int thread = 8, ulong? stream = null) =>
        StagedRing.RecordOf(
        PerfRecordType.Sample,
        2,
        [
            (ulong)id, 0x1234, 7 | (ulong)thread << 32, time, stream ?? (ulong)id, 3,
            .. (id & WithPeriod) != 0 ? [55] : Array.Empty<ulong>(),
            .. (id & WithCounts) != 0 ? [2, time, time, count, 0, count * 2, 0] : Array.Empty<ulong>(),
            .. (id & WithCallChain) != 0 ? [(ulong)chain.Length, .. chain] : Array.Empty<ulong>(),
        ]);

    /// <summary>Well-formed records of every kind.</summary>
    public static IEnumerable<ulong[]> Examples() =>
    [
        .. Enumerable.Range(0, Layouts).Select(id => SampleOf(id, 1, 100, [unchecked((ulong)-128), 1, PerfSampling.UserContext, 2])),
        StagedRing.ReportOf(PerfRecordType.Mmap2, 0, 2, [7 | 8UL << 32, 0x1000, 0x2000, 0x3000, 0, 99, 0, 0], "/lib/a b.so"),
        StagedRing.ReportOf(PerfRecordType.Comm, PerfSampling.CommByExec, 3, [7 | 8UL << 32], "sort"),
        StagedRing.ReportOf(PerfRecordType.Fork, 0, 4, [9 | 7UL << 32, 10 | 8UL << 32, 4]),
        StagedRing.ReportOf(PerfRecordType.Lost, 0, 5, [0, 12]),
        StagedRing.ReportOf(PerfRecordType.Throttle, 0, 6, [6, 0, 0]),
        StagedRing.ReportOf((PerfRecordType)200, 0, 7, [1, 2, 3]),
    ];

    /// <summary>
    /// Decodes any bytes, and throws unless the ring ends up empty with nothing having failed. The first two bytes say where in the
    /// ring the rest goes, and the third by how much the head lies.
    /// </summary>
    public static void Exercise(StagedRing ring, ReadOnlySpan<byte> input)
    {
        if (input.Length < 3)
            return;

        long frames = 0, rows = 0;
        using var staged = new StagedDecoder(
            row =>
            {
                (frames, rows) = (frames + row.Copy().CallChain.Length, rows + 1);
                return row.KernelFrames <= row.FrameCount ? true : throw new InvalidOperationException("More kernel frames than frames.");
            },
            ring.Restart(BitConverter.ToUInt16(input) * 8UL));
        ReadOnlySpan<ulong> words = MemoryMarshal.Cast<byte, ulong>(input[3..]);
        for (int round = 0; round == 0 || !words.IsEmpty; round++)
        {
            int length = Math.Min(words.Length, ring.Words);
            ring.TryWrite(words[..length]);
            words = words[length..];
            ring.Head += (ulong)((sbyte)input[2] * Math.Abs((int)(sbyte)input[2]));
            staged.Rings.Drain(staged.Decoder);
            staged.Sink.Failure?.Throw();
            if (!ring.IsEmpty || frames + rows > (round + 1L) * ring.Words)
                throw new InvalidOperationException("The ring was not read once and to its end.");
        }
    }

    public void Dispose()
    {
        Rings.Dispose();
        Sink.Dispose();
    }
}
