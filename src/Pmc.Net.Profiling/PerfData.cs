using PmcNet.Profiling.PerfFiles;

namespace PmcNet.Profiling;

/// <summary>
/// What can be done with a perf.data file besides <see cref="Profile.Load"/>. Each method takes the path of a file or a pipe, and throws
/// <see cref="InvalidDataException"/> for one that is damaged or past a limit.
/// </summary>
public static class PerfData
{
    /// <summary>Writes each sample as text, in the layout of <c>perf script</c>. Returns notes on what is missing.</summary>
    /// <param name="path">The recording.</param>
    /// <param name="writer">Receives the text.</param>
    /// <param name="cache">Where to look for binaries that have changed. The default is <see cref="BuildIdCache.Default"/>.</param>
    public static IReadOnlyList<string> WriteScript(string path, TextWriter writer, BuildIdCache? cache = null)
    {
        ArgumentNullException.ThrowIfNull(writer);
        return SampleReader.With(path, reader => new ScriptWriter(reader, new RecordedSymbols(reader, path, cache), writer).Write());
    }

    /// <summary>The binaries whose build ids were recorded.</summary>
    /// <param name="path">The recording.</param>
    /// <param name="onlySampled">Whether to leave out those that are in no sample and in no stack.</param>
    public static IReadOnlyList<BinaryId> ListBinaries(string path, bool onlySampled = false) =>
        SampleReader.With(path, reader => new RecordedBinaries(reader) is var binaries && onlySampled ? binaries.Sampled : binaries.All);

    /// <summary>
    /// Writes a <c>.tar.gz</c> of the sampled binaries and the perf maps. Unpacked into another machine's <see cref="BuildIdCache"/>, it
    /// lets the recording be named there. Returns the binaries that neither this machine nor its cache has.
    /// </summary>
    /// <param name="path">The recording.</param>
    /// <param name="destination">Receives the archive.</param>
    /// <param name="cache">Where to look for binaries that have changed. The default is <see cref="BuildIdCache.Default"/>.</param>
    public static IReadOnlyList<BinaryId> WriteArchive(string path, Stream destination, BuildIdCache? cache = null)
    {
        ArgumentNullException.ThrowIfNull(destination);
        return SampleReader.With(path, reader => SymbolArchive.Write(reader, path, destination, cache ?? BuildIdCache.Default));
    }
}
