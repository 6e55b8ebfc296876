using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Reads a recording to its end, and finds the binaries that it has build ids for.</summary>
internal sealed class RecordedBinaries
{
    public RecordedBinaries(SampleReader reader)
    {
        HashSet<(string Path, string? Id)> hit = [];
        ulong[] frames = new ulong[FileSample.MaxFrames];
        reader.Read((in sample) =>
        {
            int count = sample.IsOfGuest ? 0 : sample.CopyFrames(frames, out _);
            RecordedSpace space = reader.Tasks.Sampled[reader.Tasks.SpaceOf(sample.ProcessId)];
            foreach (ulong address in frames.AsSpan(0, count))
            {
                if ((space.Find(address) ?? reader.Tasks.Kernel.Find(address)) is { } mapping)
                    hit.Add((PathOf(mapping), mapping.BuildId));
            }
        });

        // Mappings may have ids of their own, and the header then need not list them.
        All =
        [
            .. reader.Header.BuildIds.SelectMany(known => known.Value, (known, id) => new BinaryId(id, known.Key))
                .Concat(reader.Tasks.Sampled.Prepend(reader.Tasks.Kernel).SelectMany(space => space.Mappings)
                    .Where(mapping => mapping.BuildId is not null).Select(mapping => new BinaryId(mapping.BuildId!, PathOf(mapping))))
                .Distinct(),
        ];
        Sampled = Array.FindAll(All, binary => hit.Contains((binary.Path, null)) || hit.Contains((binary.Path, binary.BuildId)));
    }

    public BinaryId[] All { get; }

    /// <summary>Those that are in a sample or in its stack.</summary>
    public BinaryId[] Sampled { get; }

    private static string PathOf(Mapping mapping) =>
        mapping.Path.StartsWith(PerfFormat.KernelName, StringComparison.Ordinal) ? PerfFormat.KernelName : mapping.Path;
}
