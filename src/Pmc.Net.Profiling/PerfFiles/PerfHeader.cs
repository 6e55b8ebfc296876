using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Profiling.Tracing;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>What a file says of its events and its machine. In the pipe form this arrives among the records.</summary>
/// <remarks>
/// Its methods throw <see cref="EndOfStreamException"/> or <see cref="FormatException"/> for damage, and the reader adds where.
/// </remarks>
internal sealed class PerfHeader
{
    private readonly Dictionary<ulong, RecordedEvent> _eventsById = [];
    private Dictionary<ulong, TraceFormat> _tracepoints = [];
    private int _cpuCount;

    public List<RecordedEvent> Events { get; } = [];

    /// <summary>The build ids of the files that were mapped, by path. A path has several if it named different files.</summary>
    public Dictionary<string, List<string>> BuildIds { get; } = [];

    public string? HostName { get; private set; }

    public string? KernelRelease { get; private set; }

    public string? Architecture { get; private set; }

    public string CommandLine { get; private set; } = "";

    /// <summary>By CPU. It is empty if the file lacks the topology.</summary>
    public CpuPlace[] Places { get; private set; } = [];

    public bool HasNodes { get; private set; }

    /// <summary>Null unless Pmc.Net recorded the file.</summary>
    public ManagedSection? Managed { get; private set; }

    public int UnknownFeatures { get; private set; }

    public RecordedEvent? Find(ulong id) => _eventsById.GetValueOrDefault(id);

    /// <summary>Null if none was recorded. Where the path had several, it is one that no file has.</summary>
    public string? BuildIdOf(string path) => BuildIds.GetValueOrDefault(path) switch { null => null, [var id] => id, _ => "ambiguous" };

    public void AddEvent(PerfEventAttr attr, ReadOnlySpan<ulong> ids)
    {
        if (Events.Count == PerfFormat.MaxEvents || _eventsById.Count + ids.Length > PerfFormat.MaxIds)
            throw new FormatException($"it has more than the {PerfFormat.MaxEvents} events or {PerfFormat.MaxIds} ids that can be read");

        var added = new RecordedEvent(attr, ids.ToArray());
        Events.Add(added);
        FindTracepoint(added);
        foreach (ulong id in ids)
            _eventsById[id] = added;
    }

    public void AddBuildId(in FileRecord record)
    {
        const int IdField = 24;
        ByteCursor body = record.Body;
        body.Take(sizeof(int)); // The machine.
        ReadOnlySpan<byte> field = body.Take(IdField);
        int length = (record.Misc & PerfFormat.BuildIdHasSize) != 0 ? field[PerfFormat.BuildIdBytes] : PerfFormat.BuildIdBytes;
        if ((record.Misc & PerfSampling.ModeMask) < PerfSampling.HypervisorMode && length > 0)
            AddBuildId(body.ReadUtf8(), Symbols.BuildIds.Format(field[..Math.Min(length, PerfFormat.BuildIdBytes)]));
    }

    public void Update(ByteCursor body)
    {
        (ulong kind, RecordedEvent? updated) = (body.Read<ulong>(), Find(body.Read<ulong>()));
        if (kind == PerfFormat.UpdateUnit)
        {
            updated?.Unit = body.ReadUtf8();
        }
        else if (kind == PerfFormat.UpdateName)
        {
            updated?.GivenName = body.ReadUtf8();
        }
        else if (kind == PerfFormat.UpdateScale)
        {
            updated?.Scale = body.Read<double>() is > 0 and < 1e18 and var scale ? scale
                : throw new FormatException("a scale is impossible");
        }
    }

    public static bool IsRead(Feature feature) => feature is Feature.TracingData or Feature.BuildIds or Feature.HostName
        or Feature.KernelRelease or Feature.Architecture or Feature.CpuCount or Feature.CommandLine or Feature.Events
        or Feature.CpuTopology or Feature.NumaTopology or Feature.ManagedCode;

    public void Read(Feature feature, ByteCursor body)
    {
        switch (feature)
        {
            case Feature.TracingData:
                _tracepoints = TracingData.Read(body);
                Events.ForEach(FindTracepoint);
                break;
            case Feature.BuildIds:
                ReadBuildIds(body);
                break;
            case Feature.HostName:
                HostName = ReadString(ref body);
                break;
            case Feature.KernelRelease:
                KernelRelease = ReadString(ref body);
                break;
            case Feature.Architecture:
                Architecture = ReadString(ref body);
                break;
            case Feature.CpuCount:
                _cpuCount = (int)Math.Min(body.Read<uint>(), PerfFormat.MaxCpus);
                break;
            case Feature.CommandLine:
                CommandLine = string.Join(' ', ReadStrings(ref body));
                break;
            case Feature.Events:
                ReadNames(body);
                break;
            case Feature.CpuTopology:
                ReadPlaces(body);
                break;
            case Feature.NumaTopology:
                ReadNodes(body);
                break;
            case Feature.ManagedCode:
                UnknownFeatures += (Managed = ManagedSection.Read(body)) is null ? 1 : 0;
                break;
            default:
                UnknownFeatures += feature is < 0 or > Feature.LastKnown ? 1 : 0;
                break;
        }
    }

    private static string ReadString(ref ByteCursor body) => ByteCursor.TextOf(body.Take(body.ReadCount<uint>(1)));

    private static string[] ReadStrings(ref ByteCursor body)
    {
        string[] list = new string[body.ReadCount<uint>(sizeof(uint))];
        for (int i = 0; i < list.Length; i++)
            list[i] = ReadString(ref body);
        return list;
    }

    private void AddBuildId(string path, string id)
    {
        const int MostOfOnePath = 64;
        if (!BuildIds.TryGetValue(path, out List<string>? ids))
            BuildIds[path] = ids = [];
        if (ids.Count < MostOfOnePath && !ids.Contains(id))
            ids.Add(id);
    }

    private void FindTracepoint(RecordedEvent e) =>
        e.Tracepoint = e.Attr.Type == PerfType.Tracepoint ? _tracepoints.GetValueOrDefault(e.Attr.Config) : null;

    private void ReadBuildIds(ByteCursor body)
    {
        while (body.Remaining > 0)
        {
            ByteCursor ahead = body;
            int size = (int)(ahead.Read<ulong>() >> 48);
            AddBuildId(new FileRecord(body.Take(Math.Max(size, PerfFormat.RecordHeaderBytes)), 0));
        }
    }

    private void ReadNames(ByteCursor body)
    {
        (int count, int attrBytes) = (body.ReadCount<uint>(2 * sizeof(uint)), body.ReadCount<uint>(1));
        for (int i = 0; i < count; i++)
        {
            body.Take(attrBytes);
            (int idCount, string name) = (body.ReadCount<uint>(sizeof(ulong)), ReadString(ref body));
            RecordedEvent? named = body.TakeWords(idCount) is [var id, ..] ? Find(id) : Events.ElementAtOrDefault(i);
            named?.GivenName = name;
        }
    }

    /// <summary>Each later version of perf added to the end of the section.</summary>
    private void ReadPlaces(ByteCursor body)
    {
        ReadStrings(ref body);
        ReadStrings(ref body);
        Places = new CpuPlace[body.Remaining >= _cpuCount * 2 * sizeof(int) ? _cpuCount : 0];
        for (int cpu = 0; cpu < Places.Length; cpu++)
            Places[cpu] = new CpuPlace(Core: body.Read<int>(), Socket: body.Read<int>(), Die: 0, Cluster: 0, Node: 0, Caches: []);
        if (body.Remaining < sizeof(uint) + Places.Length * sizeof(int) || ReadStrings(ref body).Length == 0)
            return;
        for (int cpu = 0; cpu < Places.Length; cpu++)
            Places[cpu] = Places[cpu] with { Die = Math.Max(body.Read<int>(), 0) };
    }

    private void ReadNodes(ByteCursor body)
    {
        const int MostNodes = 1024;
        for (int left = Math.Min(body.ReadCount<uint>(sizeof(uint)), MostNodes); left > 0; left--)
        {
            int node = body.Read<int>();
            body.TakeWords(2); // Its memory, and what is free of that.
            foreach (int cpu in (Sysfs.ParseCpuList(ReadString(ref body)) ?? []).Where(cpu => cpu < Places.Length))
                (Places[cpu], HasNodes) = (Places[cpu] with { Node = node }, true);
        }
    }
}
