using PmcNet.Counting;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>
/// Writes the frame of a perf.data file: its header and events, then the records as they come, and at the end its features.
/// </summary>
internal sealed class PerfFileWriter : IDisposable
{
    private const int EntryBytes = BinaryFields.AttrBytes + PerfFormat.SectionBytes;

    private readonly FileStream _file;
    private readonly SortedDictionary<Feature, Action<BinaryWriter>> _features = [];
    private IReadOnlyList<RecordedEvent> _events = [];
    private long _eventsAt, _recordsAt;

    /// <summary>A recording tells where the kernel lies and what its processes did, so only its owner may read it.</summary>
    public PerfFileWriter(string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        var options = new FileStreamOptions { Mode = FileMode.Create, Access = FileAccess.Write, BufferSize = 1 << 16 };
        if (!OperatingSystem.IsWindows())
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        _file = new FileStream(path, options);
        Records = new BinaryWriter(_file);
        if (!_file.CanSeek)
        {
            _file.Dispose();
            throw new IOException($"'{path}' is a pipe or a device, and perf.data is written only to a file.");
        }
    }

    public BinaryWriter Records { get; }

    public void Begin(IReadOnlyList<RecordedEvent> events)
    {
        _events = events;
        _eventsAt = PerfFormat.FileHeaderBytes + events.Sum(e => e.Ids.Length * sizeof(ulong));
        _recordsAt = _eventsAt + events.Count * EntryBytes;
        WriteHeader(0);
        foreach (RecordedEvent e in events)
            Records.WriteWords(e.Ids);

        ulong idsAt = PerfFormat.FileHeaderBytes;
        foreach (RecordedEvent e in events)
        {
            Records.WriteAttr(e.Attr);
            Records.WriteWords(idsAt, (ulong)e.Ids.Length * sizeof(ulong));
            idsAt += (ulong)e.Ids.Length * sizeof(ulong);
        }

        Records.Flush();
    }

    /// <summary>Adds a feature. Call it after the last record. Of two for one feature, the first holds.</summary>
    public void Add(Feature feature, Action<BinaryWriter> write) => _features.TryAdd(feature, write);

    public void Finish(IReadOnlyCollection<string> commandLine)
    {
        DescribeMachine();
        Add(Feature.CommandLine, section => section.WriteSized(commandLine));
        Add(Feature.Events, WriteNames);

        // A size of 0 would mean that the recording was never finished.
        Records.WriteRecord(PerfFormat.FinishedRound, 0, _ => { });
        long end = _file.Position;
        Records.Write(new byte[_features.Count * PerfFormat.SectionBytes]);
        List<ulong> places = [];
        foreach (Action<BinaryWriter> write in _features.Values)
        {
            long start = _file.Position;
            write(Records);
            places.AddRange([(ulong)start, (ulong)(_file.Position - start)]);
        }

        _file.Position = end;
        Records.WriteWords([.. places]);
        _file.Position = 0;
        WriteHeader(end - _recordsAt);
        Records.Flush();
    }

    public void Dispose()
    {
        try
        {
            Records.Dispose();
        }
        catch (IOException)
        {
            // The write that failed first has reported it.
        }
    }

    private void WriteHeader(long recordBytes)
    {
        ulong[] bits = new ulong[PerfFormat.FeatureBits / 64];
        foreach (int feature in _features.Keys.Select(feature => (int)feature))
            bits[feature / 64] |= 1UL << feature;
        Records.Write(PerfFormat.Magic);
        Records.WriteWords(PerfFormat.FileHeaderBytes, EntryBytes, (ulong)_eventsAt, (ulong)(_recordsAt - _eventsAt));
        Records.WriteWords([(ulong)_recordsAt, (ulong)recordBytes, 0, 0, .. bits]);
    }

    private void WriteNames(BinaryWriter section)
    {
        section.Write(_events.Count);
        section.Write(BinaryFields.AttrBytes);
        foreach (RecordedEvent e in _events)
        {
            section.WriteAttr(e.Attr);
            section.Write(e.Ids.Length);
            section.WriteSized(e.Name);
            section.WriteWords(e.Ids);
        }
    }

    private void DescribeMachine()
    {
        int[] online = Sysfs.ParseCpuList(Sysfs.Read("/sys/devices/system/cpu/online"))
            ?? [.. Enumerable.Range(0, Environment.ProcessorCount)];
        CpuPlace[] places = [.. Enumerable.Range(0, online.Max() + 1).Select(cpu => CountingHost.Real.Topology[cpu])];
        string[] Siblings<T>(Func<CpuPlace, T> key) =>
            [.. online.GroupBy(cpu => key(places[cpu])).Select(same => string.Join(',', same.Select(cpu => Invariant($"{cpu}"))))];

        Add(Feature.HostName, section => section.WriteSized(ThisHost.Name));
        Add(Feature.KernelRelease, section => section.WriteSized(ThisHost.KernelRelease));
        Add(Feature.Architecture, section => section.WriteSized(ThisHost.Architecture));
        Add(Feature.CpuCount, section => section.WriteWords((uint)places.Length | (ulong)online.Length << 32));
        Add(Feature.CpuTopology, section =>
        {
            section.WriteSized(Siblings(place => place.Socket));
            section.WriteSized(Siblings(place => (place.Socket, place.Die, place.Core)));
            Array.ForEach(places, place => section.WriteWords((uint)place.Core | (ulong)(uint)place.Socket << 32));
            section.WriteSized(Siblings(place => (place.Socket, place.Die)));
            Array.ForEach(places, place => section.Write(place.Die));
        });
        Add(Feature.NumaTopology, section =>
        {
            int[] nodes = [.. online.Select(cpu => places[cpu].Node).Distinct()];
            section.Write(nodes.Length);
            foreach (var (node, cpus) in nodes.Zip(Siblings(place => place.Node)))
            {
                section.Write(node);
                section.WriteWords(0, 0); // Its memory, and what is free of that.
                section.WriteSized(cpus);
            }
        });
    }
}
