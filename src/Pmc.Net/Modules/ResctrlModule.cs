using System.Globalization;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Modules;

/// <summary>Cache occupancy and memory traffic from resctrl: of the machine, of an existing group, or of one process.</summary>
internal sealed class ResctrlModule(Machine machine) : IMonitoringModule
{
    private static readonly string[] Files = ["llc_occupancy", "mbm_total_bytes", "mbm_local_bytes"];

    private volatile string[][] _inputs = [[], [], []];
    private string _group = "";
    private int _process;
    private string? _ownGroup;

    public string Name => "resctrl";

    public string Description => "Last-level cache occupancy and memory traffic, from resctrl";

    public IReadOnlyList<VirtualCounter> Counters { get; } =
    [
        new("llc_usage", CounterExtent.Machine) { Unit = "bytes", IsLevel = true, Description = "Last-level cache in use" },
        new("total_llc_bw", CounterExtent.Machine) { Unit = "bytes", Description = "Traffic between the last-level cache and all memory" },
        new("local_llc_bw", CounterExtent.Machine)
        {
            Unit = "bytes",
            Description = "Traffic between the last-level cache and its own node's memory",
        },
    ];

    public IReadOnlyDictionary<string, string> Settings =>
        new Dictionary<string, string> { ["group"] = _group, ["process"] = _process == 0 ? "" : Invariant($"{_process}") };

    private string Root => machine.Root + "/fs/resctrl";

    public string? Probe() => Directory.Exists(Root + "/mon_data") ? null
        : "resctrl has no monitoring data here. It needs Intel RDT, AMD QoS or Arm MPAM, and then: "
            + "mount -t resctrl resctrl /sys/fs/resctrl";

    public void Enable()
    {
        // A control group's figures include its monitoring groups', but the root's do not include the other control groups'.
        string[] groups = _process != 0 ? [MakeGroup()]
            : _group.Length > 0 ? [$"{Root}/{_group}"]
            : [Root, .. Sysfs.List(Root).Select(name => $"{Root}/{name}")];
        string[] domains = [.. from folder in groups
                               from domain in Sysfs.List(folder + "/mon_data")
                               where domain.StartsWith("mon_L3_", StringComparison.Ordinal)
                               select $"{folder}/mon_data/{domain}/"];
        _inputs = Array.ConvertAll(Files, file => domains.Select(domain => domain + file).Where(File.Exists).ToArray());
    }

    public void Disable()
    {
        AppDomain.CurrentDomain.ProcessExit -= OnProcessExit;

        // Removing the directory deletes the group and moves its threads back to the root group.
        if (Interlocked.Exchange(ref _ownGroup, null) is { } folder)
            _ = Interop.Libc.rmdir(folder);
    }

    public void Configure(string setting, string value)
    {
        if (setting == "group")
        {
            (_group, _process) = value.Length == 0 || (!value.Split('/').Contains("..") && Directory.Exists($"{Root}/{value}/mon_data"))
                ? (value, 0)
                : throw new ArgumentException($"There is no group '{value}' in {Root}.", nameof(value));
            return;
        }

        if (setting != "process")
            throw ModuleSettings.Unknown(this, setting);
        _process = value.Length == 0 ? 0
            : value == "self" ? Environment.ProcessId
            : int.TryParse(value, NumberStyles.None, CultureInfo.InvariantCulture, out int id) && ProcFiles.Exists(id) ? id
            : throw new ArgumentException($"'{value}' is neither 'self' nor the id of a process.", nameof(value));
        _group = "";
    }

    public long Read(int counter, CountScope scope) => _inputs[counter] is [_, ..] files
        ? files.Sum(SensorFile.Read)
        : throw new NotSupportedException($"This CPU's resctrl has no {Files[counter]}.");

    private void OnProcessExit(object? sender, EventArgs e) => Disable();

    private string MakeGroup()
    {
        string folder = _ownGroup = Directory.CreateDirectory(Invariant($"{Root}/mon_groups/pmc-{Environment.ProcessId}")).FullName;
        AppDomain.CurrentDomain.ProcessExit += OnProcessExit;
        try
        {
            // A new thread joins its parent's group, so a few passes catch those that are born meanwhile.
            const int Passes = 3;
            HashSet<int> moved = [];
            for (int pass = 0; pass < Passes; pass++)
            {
                foreach (int thread in ProcFiles.ThreadsOf(_process).Where(moved.Add))
                    Move(thread, folder);
            }

            return folder;
        }
        catch
        {
            Disable();
            throw;
        }
    }

    private static void Move(int thread, string folder)
    {
        try
        {
            File.AppendAllText(folder + "/tasks", Invariant($"{thread}\n"));
        }
        catch (IOException) when (!ProcFiles.Exists(thread))
        {
            // The thread ended before it could be moved.
        }
    }
}
