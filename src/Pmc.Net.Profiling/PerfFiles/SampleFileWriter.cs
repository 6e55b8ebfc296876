using System.Globalization;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using PmcNet.Sampling;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>
/// Streams the kernel's records to perf.data. Only mappings are changed: a file's gets its build id, and a .NET runtime's code becomes
/// anonymous memory, since that is the only kind for which perf looks in a perf map.
/// </summary>
internal sealed class SampleFileWriter(PerfFileWriter file, AddressSpaces spaces) : IRawRecords
{
    // All of our events end their records with the thread, the time, the stream, the CPU and the event.
    private const int TrailerWords = 5, TaskWord = 3;

    private readonly Dictionary<(string Path, ulong Inode), string?> _buildIds = [];
    private readonly HashSet<int> _sampledSpaces = [];
    private byte[]? _tracingData;
    private ulong _trackerId;
    private bool _hasNews, _hasKernel, _hasCallChains;

    public bool WantsSwitches { get; init; }

    public long Samples { get; private set; }

    public void Open(IReadOnlyList<RawEvent> events)
    {
        string[] tracepoints =
            [.. events.Where(e => e.Attr.Type == PerfType.Tracepoint).Select(e => e.Requested!.Mnemonic).OfType<string>()];
        _tracingData = tracepoints.Length > 0 ? TracingData.Describe(tracepoints) : null;
        _trackerId = events[^1].Ids[0];
        _hasCallChains = events.Any(e => ((PerfSampleFields)e.Attr.SampleType).HasFlag(PerfSampleFields.Callchain));

        // A reader tells cut stacks by this limit.
        ushort frames = (ushort)(_hasCallChains ? Math.Min(SampledRecorder.KernelMaxFrames, ushort.MaxValue) : 0);
        RecordedEvent Describe(RawEvent e) => new(e.Attr with { SampleMaxStack = frames }, e.Ids) { GivenName = NameOf(e, events) };
        file.Begin([.. events.Select(Describe)]);
        if (events.Any(e => !e.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel)))
            DescribeKernel();
    }

    /// <summary>Takes each change before its record. What existed before the recording has no record, so one is made.</summary>
    public void Apply(ProcessChange change)
    {
        spaces.Apply(change);
        if (change.Time != 0)
            return;

        ulong[] trailer = TrailerOf(TaskOf(change), _trackerId);
        if (change.Kind == ProcessChangeKind.Mapping)
        {
            WriteMapping(change, trailer);
            return;
        }

        file.Records.WriteRecord(PerfRecordType.Comm, 0, body =>
        {
            body.Write(TaskOf(change));
            body.WritePadded(change.Name);
            body.WriteWords(trailer);
        });
    }

    public void Handle(Record record)
    {
        _hasNews = true;
        if (record.Type == PerfRecordType.Mmap2 && RecordParser.ParseChange(record) is { } change)
        {
            WriteMapping(change, record.Words[^TrailerWords..].ToArray());
            return;
        }

        file.Records.WriteWords(record.Words);
        if (record.Type != PerfRecordType.Sample || record.Words.Length <= TaskWord)
            return;

        Samples++;
        if (_hasCallChains || (record.Misc & PerfSampling.ModeMask) == PerfSampling.UserMode)
            _sampledSpaces.Add(spaces.IndexOf((int)record.Words[TaskWord]));
    }

    public void Drained()
    {
        if (!_hasNews)
            return;
        _hasNews = false;
        file.Records.WriteWords((uint)PerfFormat.FinishedRound | (ulong)PerfFormat.RecordHeaderBytes << 48);
        file.Records.Flush();
    }

    public void Lost(ulong eventId, long samples)
    {
        if (samples > 0)
            file.Records.WriteRecord(PerfRecordType.LostSamples, 0, body => body.WriteWords([(ulong)samples, .. TrailerOf(0, eventId)]));
    }

    /// <summary>The methods of each .NET process that has samples.</summary>
    public Dictionary<(int Process, long Began), MethodList> ListMethods() => spaces.ListMethods(_sampledSpaces);

    public void Finish(ManagedSection managed)
    {
        if (_tracingData is not null)
            file.Add(Feature.TracingData, section => section.Write(_tracingData));
        file.Add(Feature.BuildIds, WriteBuildIds);
        file.Add(Feature.ManagedCode, managed.Write);
        file.Finish(Environment.GetCommandLineArgs());
    }

    private static ulong TaskOf(ProcessChange change) => (uint)change.ProcessId | (ulong)(uint)change.ThreadId << 32;

    private static ulong[] TrailerOf(ulong task, ulong eventId) => [task, 0, eventId, 0, eventId];

    /// <summary>perf finds a tracepoint's handler by its plain name, and tells the parts of an event apart by their PMUs.</summary>
    private static string NameOf(RawEvent e, IReadOnlyList<RawEvent> all) => e.Requested is not { } requested ? "dummy:u"
        : e.Attr.Type == PerfType.Tracepoint ? requested.Mnemonic ?? requested.Name
        : all.Count(other => ReferenceEquals(other.Requested, requested)) > 1 ? $"{e.Encoded!.Pmu}/{requested.Name}/"
        : requested.Name;

    private static ulong? Hex(string digits) =>
        ulong.TryParse(digits, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out ulong number) && number != 0 ? number
            : null;

    private void DescribeKernel()
    {
        void Write(string name, ulong start, ulong length, ulong offset) =>
            file.Records.WriteRecord(PerfRecordType.Mmap, PerfSampling.KernelMode, body =>
            {
                body.WriteWords(uint.MaxValue, start, length, offset);
                body.WritePadded(name);
                body.WriteWords(TrailerOf(0, _trackerId));
            });

        if (KernelSymbols.FindImage() is not var (anchor, start, end))
            return;

        _hasKernel = true;
        Write(PerfFormat.KernelName + anchor, start, end - start, start);
        foreach (string line in Machines.Sysfs.Read("/proc/modules")?.Split('\n') ?? [])
        {
            if (line.Split(' ') is [var name, var size, _, _, _, ['0', 'x', .. var digits], ..] && Hex(digits) is { } address)
                Write($"[{name}]", address, ulong.Parse(size, CultureInfo.InvariantCulture), 0);
        }
    }

    private void WriteMapping(ProcessChange change, ulong[] trailer)
    {
        const int ReadAndExecute = 5, Private = 2;
        var mapping = Mapping.Of(change);
        string? id = mapping.IsManaged ? null : BuildIdOf(mapping, change);
        file.Records.WriteRecord(PerfRecordType.Mmap2, PerfSampling.UserMode | (id is null ? 0 : PerfSampling.MappingHasBuildId), body =>
        {
            body.WriteWords(TaskOf(change), mapping.Start, mapping.Length, mapping.IsManaged ? mapping.Start : mapping.FileOffset);
            if (id is null)
            {
                body.WriteWords(0, mapping.IsManaged ? RecordedTasks.ManagedInode : change.Inode, 0);
            }
            else
            {
                body.Write(id.Length / 2);
                body.WriteFixed(Convert.FromHexString(id), PerfFormat.BuildIdBytes);
            }

            body.Write(ReadAndExecute);
            body.Write(Private);
            body.WritePadded(mapping.IsManaged ? PerfFormat.Anonymous : mapping.Path);
            body.WriteWords(trailer);
        });
    }

    /// <summary>Read at first sight, since the file may have been replaced by the end.</summary>
    private string? BuildIdOf(Mapping mapping, ProcessChange change) =>
        _buildIds.TryGetValue((mapping.Path, change.Inode), out string? known) ? known : _buildIds[(mapping.Path, change.Inode)] =
            mapping.IsOfFile ? BuildIds.OfFile(spaces.RootOf(change.ProcessId).Locate(mapping.Path))
            : mapping.Path == Mapping.Vdso && CodeBytes.OwnVdso() is { } image ? BuildIds.OfImage(image)
            : null;

    private void WriteBuildIds(BinaryWriter section)
    {
        void Write(string path, string? id, int mode)
        {
            if (id is null)
                return;
            section.WriteRecord(0, mode | PerfFormat.BuildIdHasSize, body =>
            {
                body.Write(-1); // The host, and no guest.
                body.WriteFixed(Convert.FromHexString(id), PerfFormat.BuildIdBytes);
                body.Write(id.Length / 2);
                body.WritePadded(path);
            });
        }

        Write(PerfFormat.KernelName, _hasKernel ? BuildIds.OfKernel : null, PerfSampling.KernelMode);
        foreach (var (path, id) in _buildIds.Select(known => (known.Key.Path, known.Value)).Distinct())
            Write(path, id, PerfSampling.UserMode);
    }
}
