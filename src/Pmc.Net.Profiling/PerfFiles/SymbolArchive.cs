using System.Formats.Tar;
using System.IO.Compression;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Packs the part of a <see cref="BuildIdCache"/> that one recording needs.</summary>
internal static class SymbolArchive
{
    /// <summary>Returns the binaries that could not be found.</summary>
    public static List<BinaryId> Write(SampleReader reader, string path, Stream destination, BuildIdCache cache)
    {
        BinaryId[] sampled = new RecordedBinaries(reader).Sampled;
        using var compressed = new GZipStream(destination, CompressionLevel.Fastest, leaveOpen: true);
        using var archive = new TarWriter(compressed, TarEntryFormat.Gnu);
        void Add(string name, Stream? contents)
        {
            using (contents)
            {
                if (contents is not null)
                    archive.WriteEntry(new GnuTarEntry(TarEntryType.RegularFile, name) { DataStream = contents });
            }
        }

        List<BinaryId> missing = [];
        foreach (BinaryId binary in sampled.DistinctBy(binary => binary.BuildId))
        {
            Dictionary<string, Func<Stream>> files = BuildIdCache.ContentsOf(binary) is { Count: > 0 } live ? live
                : cache.FilesOf(binary.BuildId);
            if (files.Count == 0 || binary.BuildId.Length <= 2)
            {
                missing.Add(binary);
                continue;
            }

            string folder = BuildIdCache.FolderOf(binary);
            foreach (var (name, open) in files)
                Add($"{folder}/{name}", open());
            archive.WriteEntry(
                new GnuTarEntry(TarEntryType.SymbolicLink, BuildIdCache.LinkOf(binary.BuildId)) { LinkName = "../../" + folder });
        }

        foreach (int process in reader.Tasks.Sampled.Select(space => space.Origin.Process).Distinct())
        {
            if (PerfMap.Find(process, path, cache) is { } map && PerfMap.Read(map).Count > 0)
                Add(PerfMap.PathOf(process).TrimStart('/'), CodeBytes.OpenRegularFile(map));
        }

        return missing;
    }
}
