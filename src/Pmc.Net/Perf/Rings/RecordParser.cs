using System.Runtime.InteropServices;
using System.Text;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Decodes records. It trusts no length in them, and refuses a record that is too short for what it claims.</summary>
internal static class RecordParser
{
    public const int SampleTimeWord = 4;

    // Every record but a sample ends with the thread, the time, the stream, the CPU and the event.
    public const int TrailerWords = 5, TimeFromEnd = 4;

    private const int FixedSampleWords = 7;

    /// <summary>The ids of the event that was opened, and of the copy of it that the thread inherited.</summary>
    public static bool TryIdentify(Record sample, out ulong eventId, out ulong streamId)
    {
        bool fits = sample.Words.Length >= FixedSampleWords;
        (eventId, streamId) = fits ? (sample.Words[1], sample.Words[5]) : default;
        return fits;
    }

    public static bool TryParseSample(Record record, in SampleLayout layout, out SampleRecord sample)
    {
        sample = default;
        ReadOnlySpan<ulong> words = record.Words;
        int period = layout.HasPeriod ? 1 : 0, counts = layout.Counters * layout.WordsPerCounter;
        int read = layout.Counters > 0 ? KernelGroup.FirstCountWord + counts : 0;
        if (words.Length < FixedSampleWords + period + read + (layout.HasCallChain ? 1 : 0))
            return false;

        sample.InstructionPointer = words[2];
        (sample.ProcessId, sample.ThreadId) = ((int)words[3], (int)(words[3] >> 32));
        (sample.Time, sample.Cpu) = ((long)words[SampleTimeWord], (int)words[6]);
        sample.IsKernelMode = (record.Misc & PerfSampling.ModeMask)
            is PerfSampling.KernelMode or PerfSampling.HypervisorMode or PerfSampling.GuestKernelMode;
        sample.Period = layout.HasPeriod ? (long)words[FixedSampleWords] : 0;
        words = words[(FixedSampleWords + period)..];
        if (read > 0)
        {
            if (words[0] != (ulong)layout.Counters)
                return false;
            sample.TimeRunning = (long)words[KernelGroup.RunningWord];
            sample.Counts = words.Slice(KernelGroup.FirstCountWord, counts);
            words = words[read..];
        }

        if (!layout.HasCallChain)
            return true;
        if (words[0] >= (ulong)words.Length)
            return false;
        sample.CallChain = words.Slice(1, (int)words[0]);
        return true;
    }

    /// <summary>Copies a call chain without its markers, and returns the number of frames.</summary>
    public static int CopyFrames(ReadOnlySpan<ulong> chain, Span<ulong> frames, out int kernelFrames)
    {
        int count = kernelFrames = 0;
        bool isUser = false;
        foreach (ulong entry in chain)
        {
            if (entry >= PerfSampling.FirstContext)
            {
                isUser |= entry is PerfSampling.UserContext or PerfSampling.GuestUserContext;
                continue;
            }

            frames[count++] = entry;
            kernelFrames += isUser ? 0 : 1;
        }

        return count;
    }

    /// <summary>The number of records that this one reports as lost, or null if it is too short.</summary>
    public static long? ParseLost(Record record)
    {
        int word = record.Type == PerfRecordType.Lost ? 2 : 1;
        return word < record.Words.Length && (long)record.Words[word] >= 0 ? (long)record.Words[word] : null;
    }

    /// <summary>Decodes a mapping, a fork, an exit, an exec or a new name. Null for any other record, and for a damaged one.</summary>
    public static ProcessChange? ParseChange(Record record)
    {
        const int MappingWords = 8;
        if (record.Words.Length < TrailerWords + 3)
            return null;

        ReadOnlySpan<ulong> body = record.Words[1..^TrailerWords];
        (int first, int second, long time) = ((int)body[0], (int)(body[0] >> 32), (long)record.Words[^TimeFromEnd]);
        return record.Type switch
        {
            PerfRecordType.Fork or PerfRecordType.Exit => new ProcessChange(
                record.Type == PerfRecordType.Fork ? ProcessChangeKind.Fork : ProcessChangeKind.Exit, time, first, (int)body[1])
            {
                ParentProcessId = second,
                ParentThreadId = (int)(body[1] >> 32),
            },
            PerfRecordType.Comm when TextOf(body[1..]) is { } name => new ProcessChange(
                (record.Misc & PerfSampling.CommByExec) != 0 ? ProcessChangeKind.Exec : ProcessChangeKind.Name, time, first, second)
            {
                Name = name,
            },
            PerfRecordType.Mmap2 when body.Length > MappingWords && TextOf(body[MappingWords..]) is { } path =>
                new ProcessChange(ProcessChangeKind.Mapping, time, first, second)
                {
                    Address = body[1],
                    Length = body[2],
                    FileOffset = body[3],
                    Inode = body[5],
                    Name = path,
                },
            _ => null,
        };
    }

    private static string? TextOf(ReadOnlySpan<ulong> words)
    {
        ReadOnlySpan<byte> bytes = MemoryMarshal.AsBytes(words);
        int end = bytes.IndexOf((byte)0);
        return end < 0 ? null : Encoding.UTF8.GetString(bytes[..end]);
    }
}
