using PmcNet.Machines;

namespace PmcNet.Modules;

/// <summary>Temperatures from hwmon.</summary>
internal sealed class TemperatureModule(Machine machine) : IMonitoringModule
{
    private static readonly string[] CpuChips = ["coretemp", "k10temp", "k8temp", "zenpower", "cpu_thermal", "soc_thermal", "apm_xgene"];

    // The files of each counter, or null while a shortage has kept them from being listed.
    private volatile string[][]? _inputs;
    private string _sensor = "";

    public string Name => "hwmon";

    public string Description => "Temperatures, from hwmon";

    public IReadOnlyList<VirtualCounter> Counters { get; } =
    [
        new("temp_cpu", CounterExtent.Machine) { Unit = "mdegC", IsLevel = true, Description = "The hottest of the CPU's sensors" },
        new("temp_max", CounterExtent.Machine) { Unit = "mdegC", IsLevel = true, Description = "The hottest of all sensors" },
    ];

    public IReadOnlyDictionary<string, string> Settings => new Dictionary<string, string> { ["sensor"] = _sensor };

    public string? Probe()
    {
        try
        {
            return Sensors().Count > 0 ? null
                : "hwmon lists no temperature sensor, as is usual in a virtual machine. On bare metal, load coretemp or k10temp.";
        }
        catch (PmcException e) when (Sysfs.IsShortage(e))
        {
            // Report no problem, because it would be cached. Read tries again, and reports the shortage if it lasts.
            return null;
        }
    }

    public void Enable()
    {
        try
        {
            _inputs = FindInputs();
        }
        catch (PmcException e) when (Sysfs.IsShortage(e))
        {
            _inputs = null;
        }
    }

    public void Configure(string setting, string value)
    {
        if (setting != "sensor")
            throw ModuleSettings.Unknown(this, setting);

        List<Sensor> all = Sensors();
        _sensor = value.Length == 0 || all.Exists(sensor => sensor.IsNamed(value))
            ? value
            : throw new ArgumentException(
                $"There is no sensor '{value}'. There are: {string.Join(", ", all.Select(s => $"{s.Chip}/{s.Label}"))}.", nameof(value));
    }

    public long Read(int counter, CountScope scope)
    {
        string[] files = (_inputs ??= FindInputs())[counter];
        long? hottest = null;
        foreach (string file in files)
        {
            try
            {
                hottest = Math.Max(hottest ?? long.MinValue, SensorFile.Read(file));
            }
            catch (IOException e) when (counter == 1 && !Sysfs.IsShortage(e))
            {
                // The sensor of a device that is asleep, such as a radio, cannot be read.
            }
        }

        return hottest ?? throw new NotSupportedException(counter == 0
            ? "No sensor is known to be the CPU's. Name one in the hwmon module's setting 'sensor'."
            : "None of hwmon's sensors can be read.");
    }

    private string[][] FindInputs()
    {
        List<Sensor> all = Sensors();
        return [[.. all.Where(IsChosen).Select(sensor => sensor.File)], [.. all.Select(sensor => sensor.File)]];
    }

    private bool IsChosen(Sensor sensor) => _sensor.Length == 0 ? CpuChips.Contains(sensor.Chip) : sensor.IsNamed(_sensor);

    private List<Sensor> Sensors() =>
        [.. from entry in Sysfs.ListOrThrow(machine.Root + "/class/hwmon")
            let folder = $"{machine.Root}/class/hwmon/{entry}/"
            from file in Sysfs.ListOrThrow(folder)
            where file.StartsWith("temp", StringComparison.Ordinal) && file.EndsWith("_input", StringComparison.Ordinal)
            let stem = file[..^"_input".Length]
            select new Sensor(
                Sysfs.ReadOrThrow(folder + "name") ?? entry, Sysfs.ReadOrThrow($"{folder}{stem}_label") ?? stem, folder + file)];

    private sealed record Sensor(string Chip, string Label, string File)
    {
        public bool IsNamed(string name) => name == Chip || name == $"{Chip}/{Label}";
    }
}
