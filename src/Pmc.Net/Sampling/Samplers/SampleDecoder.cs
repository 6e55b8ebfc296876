using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>Turns ring buffer records into rows. A record holds running totals, and a row their differences.</summary>
internal sealed class SampleDecoder(SamplingPlan plan, SampleSink sink, Dictionary<ulong, SampledGroup> groups, CounterValue[][] missing)
    : IRecordHandler
{
    private const int LeastSweep = 256;

    private static readonly Reason FromPeriod = Reason.Note(
        "The value is the sample's period: before Linux 6.12, a sample of an inherited event carries no count.");

    // Each thread counts on its own copy of an inherited event.
    private readonly Dictionary<ulong, Stream> _streams = [];
    private readonly List<ulong> _ended = [];
    private readonly IRawRecords? _raw = plan.Options.Raw;
    private int _sweepAt = LeastSweep;

    /// <summary>The records that the kernel has reported as dropped.</summary>
    public long ReportedLost { get; private set; }

    /// <summary>The records that could not be decoded.</summary>
    public long Damaged { get; private set; }

    /// <summary>For each set, whether a sample has come since this was cleared.</summary>
    public bool[] HasSampled { get; } = new bool[plan.Sets.Length];

    public int StreamCount => _streams.Count;

    public void Handle(Record record)
    {
        switch (record.Type)
        {
            case PerfRecordType.Sample:
                Damaged += _raw is not null || TryDeliver(record) ? 0 : 1;
                break;
            case PerfRecordType.Throttle:
                sink.Throttled++;
                break;
            case PerfRecordType.Lost or PerfRecordType.LostSamples:
                long? lost = RecordParser.ParseLost(record);
                if (lost is null)
                    Damaged++;
                else if (record.Type == PerfRecordType.Lost)
                    ReportedLost += lost.Value;
                else
                    sink.Lost += lost.Value;
                break;
            case PerfRecordType.Mmap2 or PerfRecordType.Comm or PerfRecordType.Fork or PerfRecordType.Exit:
                if (RecordParser.ParseChange(record) is { } change)
                    sink.Report(change);
                else
                    Damaged++;
                break;
        }

        _raw?.Handle(record);
    }

    /// <summary>Drains the rings, then forgets the threads that had ended beforehand, since all their samples are now read.</summary>
    public void Drain(RingBuffers rings, bool isFinal = false)
    {
        bool sweeps = _streams.Count >= _sweepAt;
        if (sweeps)
            _ended.AddRange(_streams.Where(pair => pair.Value.IsInherited && !Tasks.Exists(pair.Value.ThreadId)).Select(pair => pair.Key));
        rings.Drain(this, isFinal);
        _raw?.Drained();
        if (!sweeps)
            return;

        foreach (ulong id in _ended)
            _streams.Remove(id);
        _ended.Clear();
        _sweepAt = Math.Max(_streams.Count * 2, LeastSweep);
    }

    private bool TryDeliver(Record record)
    {
        if (!RecordParser.TryIdentify(record, out ulong eventId, out ulong streamId) || FindStream(eventId, streamId) is not { } stream
            || !RecordParser.TryParseSample(record, stream.Group.Layout, out SampleRecord sample))
        {
            return false;
        }

        SampledGroup sampled = stream.Group;
        SampleRow row = sink.Begin(sampled.Set, SampleKind.Threshold, sample.Time, Math.Max(stream.Time, sink.StartTime));
        (row.ProcessId, row.ThreadId, row.Cpu) = (sample.ProcessId, sample.ThreadId, sample.Cpu);
        (row.InstructionPointer, row.IsKernelMode) = (sample.InstructionPointer, sample.IsKernelMode);
        row.Period = sampled.Layout.HasPeriod ? sample.Period : plan.Sets[sampled.Set].Period;
        if (!sample.CallChain.IsEmpty)
        {
            row.FrameCount = RecordParser.CopyFrames(sample.CallChain, row.ReserveFrames(sample.CallChain.Length), out int kernelFrames);
            row.KernelFrames = kernelFrames;
        }

        if (sampled.Parts.Count < row.Count)
            missing[sampled.Set].CopyTo(row.Values, 0);
        if (sample.Counts.IsEmpty)
            FillFromPeriod(row, sampled);
        else
            FillFromCounts(row, stream, sample);

        // A sample taken late in a thread's exit has no thread id, so keep the earlier one.
        stream.ThreadId = sample.ThreadId > 0 ? sample.ThreadId : stream.ThreadId;
        stream.Time = sampled.LastTime = sample.Time;
        HasSampled[sampled.Set] = true;
        sink.Deliver(row);
        return true;
    }

    private static void FillFromCounts(SampleRow row, Stream stream, in SampleRecord sample)
    {
        SampledGroup sampled = stream.Group;
        long running = stream.Advance(sampled.Parts.Count, sample.TimeRunning);
        for (int slot = 0; slot < sampled.Parts.Count; slot++)
        {
            long count = stream.Advance(slot, (long)sample.Counts[slot * sampled.Layout.WordsPerCounter]);
            row.Values[sampled.Parts[slot].Index] = sampled.ValueOf(slot, count, running);
        }
    }

    private static void FillFromPeriod(SampleRow row, SampledGroup sampled)
    {
        sampled.Delivered[0] += row.Period;
        row.Values[sampled.Parts[0].Index] = sampled.ValueOf(0, row.Period, 0).WithNote(FromPeriod);
        for (int slot = 1; slot < sampled.Parts.Count; slot++)
            row.Values[sampled.Parts[slot].Index] = CounterValue.Unavailable(sampled.ValueOf(slot, 0, 0).Source, SampleSum.InTheRemainder);
    }

    private Stream? FindStream(ulong eventId, ulong streamId)
    {
        if (!_streams.TryGetValue(streamId, out Stream? stream) && groups.TryGetValue(eventId, out SampledGroup? sampled))
            _streams[streamId] = stream = new Stream(sampled, isInherited: streamId != eventId);
        return stream;
    }

    private sealed class Stream(SampledGroup sampled, bool isInherited)
    {
        private readonly long[] _totals = new long[sampled.Parts.Count + 1];

        public SampledGroup Group => sampled;

        public bool IsInherited => isInherited;

        public int ThreadId { get; set; } = int.MaxValue;

        public long Time { get; set; }

        public long Advance(int slot, long total)
        {
            long advance = total - _totals[slot];
            _totals[slot] = total;
            sampled.Delivered[slot] += advance;
            return advance;
        }
    }
}
