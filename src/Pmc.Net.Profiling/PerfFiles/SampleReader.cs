using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Profiling.Recording;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Takes a sample. It may throw <see cref="FormatException"/> to call the file damaged there.</summary>
internal delegate void SampleHandler(in FileSample sample);

/// <summary>Goes through a recording's samples in order of time, and knows the threads and processes as they are at each.</summary>
internal sealed class SampleReader(RecordStream stream)
{
    private readonly TimeOrder _order = new(stream);
    private readonly Dictionary<(ulong Id, int Thread), ulong> _totals = [];
    private readonly Dictionary<RecordedEvent, long> _lostSamples = [];

    public PerfHeader Header => stream.Header;

    public RecordedTasks Tasks { get; } = new();

    /// <summary>The records of any event that found a buffer full.</summary>
    public long LostRecords { get; private set; }

    public bool WasThrottled { get; private set; }

    /// <summary>Is told the time, and the number of records that were lost just before it.</summary>
    public Action<long, long>? OnLost { get; set; }

    /// <summary>Is told of the switches that were recorded without a tracepoint.</summary>
    public Action<ThreadSwitch>? OnSwitch { get; set; }

    public IEnumerable<string> Notes => [.. stream.Notes, .. _order.Notes, .. Header.Managed?.Notes ?? [], .. LossNotes()];

    /// <summary>Opens a file or a pipe for one pass.</summary>
    public static FileStream OpenFile(string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        return Directory.Exists(path)
            ? throw new InvalidDataException($"{path} is a folder, as perf record --threads makes, and Pmc.Net reads only single files.")
            : new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete, bufferSize: 0);
    }

    public static T With<T>(string path, Func<SampleReader, T> use)
    {
        using FileStream file = OpenFile(path);
        return use(new SampleReader(new RecordStream(file, path, [])));
    }

    public long LostSamplesOf(RecordedEvent e) => _lostSamples.GetValueOrDefault(e);

    /// <exception cref="InvalidDataException">The file is damaged.</exception>
    public void Read(SampleHandler handle)
    {
        long offset = 0;
        try
        {
            while (_order.Next(out FileRecord record))
            {
                offset = record.Offset;
                if (record.Type == PerfRecordType.Sample)
                    Deliver(record, handle);
                else
                    Apply(record);
            }
        }
        catch (Exception e) when (e is EndOfStreamException or FormatException)
        {
            throw stream.Damaged(offset, e);
        }
        catch (OverflowException)
        {
            throw stream.Damaged(offset, "a sum is too large for a number");
        }
    }

    private IEnumerable<string> LossNotes()
    {
        if (LostRecords > 0)
            yield return Invariant($"The kernel dropped {LostRecords:N0} records, because the recorder fell behind. Sample less often.");
        if (WasThrottled)
            yield return $"{Markers.ThrottledNote}, so the total is too low. Sample less often.";
    }

    private void Deliver(in FileRecord record, SampleHandler handle)
    {
        var sample = new FileSample(record);
        if (sample.Counts.IsEmpty)
            Hand(sample, handle);

        // A leader that reads its group stands for a sample of each member, which weighs as much as that has counted since.
        bool isInherited = sample.Event.Attr.Bits.HasFlag(PerfEventBits.Inherit);
        for (int at = 0; at < sample.Counts.Length; at += sample.WordsPerCount)
        {
            (ulong total, ulong id) = (sample.Counts[at], sample.Counts[at + sample.IdWordOfCount]);
            if (Header.Find(id) is not { } member)
                continue;
            ref ulong earlier = ref CollectionsMarshal.GetValueRefOrAddDefault(_totals, (id, isInherited ? sample.ThreadId : 0), out _);
            (sample.Event, sample.Period, earlier) = (member, (long)(total >= earlier ? total - earlier : total), total);
            if (sample.Period != 0)
                Hand(sample, handle);
        }
    }

    private static void Hand(in FileSample sample, SampleHandler handle)
    {
        if (sample.Period < 0)
            throw new FormatException("a sample's period is impossible");
        handle(sample);
    }

    private void Apply(in FileRecord record)
    {
        ByteCursor body = record.Body;
        switch (record.Type)
        {
            case PerfRecordType.Lost:
                long lost = checked((long)body.TakeWords(2)[1]);
                LostRecords = checked(LostRecords + lost);
                OnLost?.Invoke(record.Time, lost);
                break;
            case PerfRecordType.LostSamples:
                _lostSamples[record.Event!] = checked(LostSamplesOf(record.Event!) + (long)body.Read<ulong>());
                break;
            case PerfRecordType.Switch or PerfRecordType.SwitchCpuWide when record.Event!.Has(PerfSampleFields.Tid):
                body.TakeWords(record.Type == PerfRecordType.Switch ? 0 : 1); // The other thread.
                OnSwitch?.Invoke(new ThreadSwitch(body.Read<ulong>(), record.Time, record.Misc));
                break;
            case PerfRecordType.Throttle:
                WasThrottled = true;
                break;
            default:
                Tasks.Apply(record);
                break;
        }
    }
}
