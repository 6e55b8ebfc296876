using PmcNet.Profiling.PerfFiles;

namespace PmcNet.Profiling;

/// <summary>The counts of one interval, or of a whole run.</summary>
/// <param name="Nanoseconds">When it ended, since counting began.</param>
/// <param name="Reading">
/// The counts. <see cref="CounterReading.Breakdown"/> splits them by the recording machine's CPUs, or by thread.
/// </param>
public sealed record CountRound(long Nanoseconds, CounterReading Reading);

/// <summary>The counts that <c>perf stat record</c> or <see cref="CountFileWriter"/> saved.</summary>
public sealed class CountFile : IDisposable
{
    private readonly FileStream _file;
    private readonly RoundReader _reader;
    private CountRound? _next;

    private CountFile(FileStream file, string path)
    {
        (_file, _reader) = (file, new RoundReader(new RecordStream(file, path, [])));
        _next = _reader.Next() ?? throw new InvalidDataException(
            $"{path} holds no counts. pmc stat record saves them, and pmc report shows samples. {string.Join(' ', Notes)}".TrimEnd());
    }

    /// <summary>The command line that made the counts.</summary>
    public string CommandLine => _reader.Header.CommandLine;

    /// <inheritdoc cref="CountFileWriter.Aggregation"/>
    public BreakdownBy Aggregation => _reader.Aggregation;

    /// <inheritdoc cref="CountFileWriter.Interval"/>
    public TimeSpan? Interval => _reader.Interval;

    /// <summary>Whether a report should extrapolate the counts of events that shared a counter.</summary>
    public bool Scales => _reader.Scales;

    /// <summary>What Pmc.Net said of the values when it recorded them, such as why one is missing.</summary>
    public IReadOnlyList<string> Remarks => [.. _reader.Header.Managed?.Notes ?? []];

    /// <summary>What is missing from the file or was passed over. It is complete once the last round has been read.</summary>
    public IReadOnlyList<string> Notes => [.. _reader.Notes];

    /// <summary>Opens a file or a pipe.</summary>
    /// <exception cref="InvalidDataException">It is damaged, past a limit, or holds no counts.</exception>
    public static CountFile Open(string path)
    {
        FileStream file = SampleReader.OpenFile(path);
        try
        {
            return new CountFile(file, path);
        }
        catch
        {
            file.Dispose();
            throw;
        }
    }

    /// <summary>The next round, or null after the last.</summary>
    /// <exception cref="InvalidDataException">The file is damaged.</exception>
    public CountRound? Read()
    {
        (CountRound? round, _next) = (_next, null);
        return round ?? _reader.Next();
    }

    /// <summary>Closes the file.</summary>
    public void Dispose() => _file.Dispose();
}
