using System.Globalization;
using PmcNet.Counting;
using PmcNet.Machines;

namespace PmcNet.Modules;

/// <summary>RAPL energy, added up over the packages, from the power PMU or else from powercap.</summary>
internal sealed class EnergyModule(CountingHost host) : IMonitoringModule, IDisposable
{
    // For each counter: its powercap zone, then its events. AMD has a PMU of its own for the cores.
    private static readonly (string Zone, (string Pmu, string Alias)[] Events)[] Domains =
    [
        ("core", [("power", "energy-cores"), ("power_core", "energy-core")]),
        ("package", [("power", "energy-pkg")]),
        ("dram", [("power", "energy-ram")]),
        ("uncore", [("power", "energy-gpu")]),
    ];

    private readonly object _lock = new();
    private List<EnergyMeter>[] _meters = [];
    private Timer? _poll;
    private bool _mustOpen;
    private string _source = "auto";

    // A zone takes minutes to wrap, even at full power.
    private int _pollMilliseconds = 10_000;

    public string Name => "rapl";

    public string Description => "Energy, from the power PMU or powercap";

    public IReadOnlyList<VirtualCounter> Counters { get; } =
    [
        new("energy_core", CounterExtent.Machine) { Unit = "uJ", Description = "Energy used by the cores" },
        new("energy_pkg", CounterExtent.Machine) { Unit = "uJ", Description = "Energy used by the packages" },
        new("energy_dram", CounterExtent.Machine) { Unit = "uJ", Description = "Energy used by memory" },
        new("energy_pp1", CounterExtent.Machine) { Unit = "uJ", Description = "Energy used by the built-in graphics" },
    ];

    public IReadOnlyDictionary<string, string> Settings =>
        new Dictionary<string, string> { ["source"] = _source, ["poll_ms"] = _pollMilliseconds.ToString(CultureInfo.InvariantCulture) };

    public string? Probe()
    {
        try
        {
            Close(OpenAll(out string? problem));
            return problem;
        }
        catch (Exception e) when (Sysfs.IsShortage(e))
        {
            // Report no problem, because it would be cached. Read tries again, and reports the shortage if it lasts.
            return null;
        }
    }

    public void Enable()
    {
        lock (_lock)
        {
            try
            {
                Open();
            }
            catch (Exception e) when (Sysfs.IsShortage(e))
            {
                _mustOpen = true;
            }
        }
    }

    public void Disable() => Dispose();

    public void Dispose()
    {
        lock (_lock)
        {
            _poll?.Dispose();
            Close(_meters);
            (_meters, _mustOpen) = ([], false);
        }
    }

    public void Configure(string setting, string value)
    {
        if (setting == "poll_ms")
            _pollMilliseconds = ModuleSettings.Milliseconds(value);
        else if (setting != "source")
            throw ModuleSettings.Unknown(this, setting);
        else if (value is "auto" or "pmu" or "powercap")
            _source = value;
        else
            throw new ArgumentException($"The source is auto, pmu or powercap, not '{value}'.", nameof(value));
    }

    public long Read(int counter, CountScope scope)
    {
        lock (_lock)
        {
            if (_mustOpen)
                Open();
            if (_meters.Length == 0 || _meters[counter].Count == 0)
            {
                throw new NotSupportedException(CoversOneCore(Domains[counter].Zone)
                    ? "On AMD, energy_core needs the power_core PMU: powercap's core zone covers a single core. Count energy_pkg."
                    : $"This CPU does not report {Counters[counter].Name}. Count energy_pkg.");
            }

            long total = 0;
            foreach (EnergyMeter meter in _meters[counter])
                total += meter.ReadMicrojoules();
            return total;
        }
    }

    private static void Close(List<EnergyMeter>[] domains) => Array.ForEach(domains, meters => meters.ForEach(meter => meter.Dispose()));

    private void Open()
    {
        (_meters, _mustOpen) = (OpenAll(out _), false);
        if (!_meters.Any(meters => meters is [PowercapMeter, ..]))
            return;

        // The timer must not inherit the caller's execution context, or it would be counted in the caller's async flow.
        using AsyncFlowControl? suppressed = ExecutionContext.IsFlowSuppressed() ? null : ExecutionContext.SuppressFlow();
        _poll = new Timer(_ => Poll(), null, _pollMilliseconds, _pollMilliseconds);
    }

    /// <summary>On AMD, powercap's core zone reads a per-core register on one CPU, so it is not the energy of all cores.</summary>
    private bool CoversOneCore(string zone) => zone == "core" && host.Machine.CoreModels[0].Is(CoreDesign.Amd);

    private List<EnergyMeter>[] OpenAll(out string? problem)
    {
        List<string> refusals = [];
        List<EnergyMeter> Try(bool allowed, Func<List<EnergyMeter>> open)
        {
            try
            {
                return allowed ? open() : [];
            }
            catch (PmcException e) when (!Sysfs.IsShortage(e))
            {
                refusals.Add(e.Message);
                return [];
            }
        }

        List<EnergyMeter>[] domains = Array.ConvertAll(Domains, _ => new List<EnergyMeter>());
        try
        {
            for (int i = 0; i < domains.Length; i++)
            {
                var (zone, events) = Domains[i];
                domains[i] = events.Select(e => Try(_source != "powercap", () => PmuEnergyMeter.Open(host, e.Pmu, e.Alias)))
                    .FirstOrDefault(meters => meters.Count > 0)
                    ?? Try(_source != "pmu" && !CoversOneCore(zone), () => PowercapMeter.Open(host.Machine, zone));
            }
        }
        catch
        {
            Close(domains);
            throw;
        }

        problem = domains.Any(meters => meters.Count > 0) ? null
            : refusals.Count > 0 ? string.Join(' ', refusals.Distinct())
            : "This machine offers no RAPL, through the power PMU or powercap. "
                + "It needs an Intel or AMD CPU, and seldom reaches a virtual machine.";
        return domains;
    }

    /// <summary>Reads often enough that no zone can wrap twice between two reads.</summary>
    private void Poll()
    {
        lock (_lock)
        {
            foreach (PowercapMeter meter in _meters.SelectMany(meters => meters).OfType<PowercapMeter>())
            {
                try
                {
                    meter.ReadMicrojoules();
                }
                catch (Exception e) when (e is IOException or UnauthorizedAccessException or NotSupportedException)
                {
                    // Ignore the error. If it lasts, a region's own read fails too and reports it.
                }
            }
        }
    }
}
