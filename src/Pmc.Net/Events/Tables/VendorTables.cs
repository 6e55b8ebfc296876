using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>
/// The tables of an events directory that describe one machine. They are read on first use, the uncore and metric files only
/// if the core files lack a name. A failure is not cached, so a repaired file is read again. Thread-safe.
/// </summary>
internal sealed class VendorTables(Machine machine, string? directory)
{
    public const string DirectoryVariable = "PMC_EVENTS_DIR";

    private readonly object _lock = new();
    private readonly List<(TableRow Row, string? Pmu)> _metricsAmongEvents = [];
    private List<TableSource>? _sources;
    private string _mapFolder = "";
    private Dictionary<string, TableRow>? _standardRows;
    private Dictionary<string, List<NamedEvent>>? _core, _uncore;

    public string? Directory { get; } = string.IsNullOrWhiteSpace(directory) ? null : directory;

    /// <summary>Every event, whether or not the machine has its PMU.</summary>
    public IEnumerable<NamedEvent> Events => Load(uncore: false).Values.Concat(Load(uncore: true).Values).SelectMany(events => events);

    /// <summary>The rows that define metrics, each with the core PMU that it is for on a hybrid CPU.</summary>
    public List<(TableRow Row, string? Pmu)> ReadMetrics()
    {
        lock (_lock)
        {
            _ = Events;
            var rows = new List<(TableRow Row, string? Pmu)>();
            foreach (TableSource source in Sources.Where(source => source.IsMetrics))
                ReadRows(source, row => rows.Add((row, source.CorePmu)));
            return [.. rows.Where(r => r.Row.ContainsKey("MetricName")).Concat(_metricsAmongEvents)];
        }
    }

    /// <summary>Why the directory may lack a name that the user expects, or null if there is no more to say.</summary>
    public string? Shortcoming
    {
        get
        {
            lock (_lock)
            {
                return Directory is null ? $"Vendors' names need an events directory ({DirectoryVariable}) or libpfm4."
                    : Sources.Count == 0 ? $"The map file in '{Directory}' lists no table for this CPU, '{machine.CpuId}'."
                    : Sources.Find(s => !s.IsUncore && !File.Exists(s.Path)) is { } absent ? $"The table '{absent.Path}' is missing."
                    : null;
            }
        }
    }

    private List<TableSource> Sources => _sources ??= FindSources();

    /// <summary>The rows of that name: one for each kind of PMU that has it.</summary>
    public IReadOnlyList<NamedEvent> Find(string name) =>
        Load(uncore: false).GetValueOrDefault(name) ?? Load(uncore: true).GetValueOrDefault(name) ?? [];

    /// <summary>Whether a row is for this PMU.</summary>
    public bool Belongs(string? unit, PmuDevice pmu) => unit switch
    {
        null => pmu.IsCore,

        // A hybrid design with only one type of core has a plain "cpu".
        "cpu_core" or "cpu_atom" when pmu.Name == "cpu" => machine.CoreModels[0].Is(CoreDesign.Atom) == (unit == "cpu_atom"),
        _ => pmu.Matches(unit),
    };

    private List<TableSource> FindSources()
    {
        if (Directory is null)
            return [];

        var map = MapFile.Open(Directory, machine.CoreModels[0].Is(CoreDesign.Arm));
        _mapFolder = map.Folder;
        if (machine.CoreModels.All(core => core.CpuId == machine.CpuId))
            return map.Select(machine.CpuId);
        return [.. machine.CoreModels.SelectMany(
            core => map.Select(core.CpuId).Select(source => source with { CorePmu = core.Pmu!.Name }))];
    }

    private Dictionary<string, List<NamedEvent>> Load(bool uncore)
    {
        lock (_lock)
            return uncore ? _uncore ??= ReadEvents(uncore) : _core ??= ReadEvents(uncore);
    }

    private Dictionary<string, List<NamedEvent>> ReadEvents(bool uncore)
    {
        var events = new Dictionary<string, List<NamedEvent>>(Spelling.Comparer);
        var metrics = new List<(TableRow, string?)>();
        foreach (TableSource source in Sources)
        {
            if (source.IsMetrics || source.IsUncore != uncore)
                continue;

            ReadRows(source, row =>
            {
                if (row.ContainsKey("MetricName"))
                    metrics.Add((row, source.CorePmu));
                if (TableEvents.FromRow(row, source.CorePmu) is not { } named)
                    return;
                if (!events.TryGetValue(named.Name, out List<NamedEvent>? sameName))
                    events.Add(named.Name, sameName = []);
                if (!sameName.Exists(other => other.Pmu == named.Pmu))
                    sameName.Add(named);
            });
        }

        _metricsAmongEvents.AddRange(metrics);
        return events;
    }

    /// <summary>A missing file counts as empty, because Intel's map file lists more files than most people copy.</summary>
    private void ReadRows(TableSource source, Action<TableRow> take)
    {
        if (File.Exists(source.Path))
            TableFile.ReadRows(source.Path, row => take(row.Text("ArchStdEvent") is { } name ? Complete(row, name) : row));
    }

    /// <summary>Fills in an <c>ArchStdEvent</c> row from ARM's shared definitions, which lie beside the map file.</summary>
    private TableRow Complete(TableRow row, string name)
    {
        if (_standardRows is null)
        {
            var rows = new Dictionary<string, TableRow>(Spelling.Comparer);
            foreach (string file in MapFile.JsonFiles(_mapFolder))
            {
                TableFile.ReadRows(
                    file, standard => rows.TryAdd(standard.Text("EventName") ?? standard.Text("MetricName") ?? "", standard));
            }

            _standardRows = rows;
        }

        if (!_standardRows.TryGetValue(name, out TableRow? defined))
            throw TableFile.Damaged(row.File, $"no file in '{_mapFolder}' defines {name}.");
        foreach (var (field, value) in defined)
            row.TryAdd(field, value);
        return row;
    }
}
