using System.Globalization;
using System.Text.RegularExpressions;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>The <c>#names</c> of formulas.</summary>
internal static class MachineConstants
{
    public static readonly string[] Names =
    [
        "smt_on", "core_wide", "num_cpus", "num_cpus_online", "num_cores", "num_dies", "num_packages", "system_tsc_freq", "slots",
        "has_pmem", "freeze_on_smi",
    ];

    /// <param name="name">One of <see cref="Names"/>.</param>
    /// <param name="machine">The machine.</param>
    /// <param name="pmu">The core PMU that the metric is for, on a hybrid CPU.</param>
    /// <param name="countsWholeCores">Every thread of each core is counted.</param>
    public static Operand Find(string name, Machine machine, string? pmu, bool countsWholeCores)
    {
        PmuDevice? core = machine.Cores.FirstOrDefault(device => pmu is null || device.Name == pmu);
        return name switch
        {
            "smt_on" => Truth(machine.IsSmtOn),
            "core_wide" => Truth(countsWholeCores || !machine.IsSmtOn),
            "has_pmem" => Truth(machine.Root is not null && File.Exists(machine.Root + "/firmware/acpi/tables/NFIT")),
            "freeze_on_smi" => core?.ReadAfresh("freeze_on_smi") == "0"
                ? Operand.None($"Counters run on in system management mode. As root, write 1 to /sys/devices/{core.Name}/freeze_on_smi.")
                : new Operand(1),
            _ => Measure(name, machine, core) is > 0 and double value
                ? new Operand(value)
                : Operand.None($"This machine does not tell #{name}."),
        };
    }

    /// <summary>The operations that an ARM core can issue in a cycle, or 0.</summary>
    public static ulong Slots(PmuDevice? core) => Numbers.TryParse(core?.Read("caps/slots"), out ulong slots) ? slots : 0;

    /// <summary>An ARM identity matches its own revision and later ones; an x86 one is a glob, with or without the stepping.</summary>
    public static bool IsCpu(string wanted, Machine machine) => Numbers.TryParse(wanted, out ulong least)
        ? Numbers.TryParse(machine.CpuId, out ulong midr) && midr >= least && MapFile.Matches(wanted, machine.CpuId)
        : Glob.Matches(wanted, machine.CpuId) || Glob.Matches(wanted + "-*", machine.CpuId);

    private static Operand Truth(bool condition) => new(condition ? 1 : 0);

    private static double? Measure(string name, Machine machine, PmuDevice? core) => name switch
    {
        "num_cpus" => Sysfs.ParseCpuList(machine.ReadCpuFile("present"))?.Length,
        "num_cpus_online" => machine.OnlineCpus.Length,
        "num_cores" => CountPlaces(machine, "die_id", "core_id"),
        "num_dies" => CountPlaces(machine, "die_id"),
        "num_packages" => CountPlaces(machine),
        "slots" => Slots(core),
        _ => TscFrequency(machine),
    };

    /// <summary>Counts the packages of the online CPUs or, given further topology files, their dies or cores.</summary>
    private static int CountPlaces(Machine machine, params string[] identifiers) =>
        (from cpu in machine.OnlineCpus
         let package = machine.ReadCpuFile(cpu, "topology/physical_package_id")
         where package is not null
         select string.Join(',', identifiers.Select(file => machine.ReadCpuFile(cpu, "topology/" + file)).Prepend(package))).Distinct()
             .Count();

    private static double? TscFrequency(Machine machine)
    {
        if (machine.IsLive && machine.CoreModels[0].Is(CoreDesign.Intel) && CpuIdentity.DetectTscFrequency() is { } reported)
            return reported;
        if (Numbers.TryParse(
            machine.ReadCpuFile(0, "tsc_freq_khz") ?? machine.ReadCpuFile(0, "cpufreq/base_frequency"), out ulong kilohertz))
        {
            return kilohertz * 1e3;
        }

        // Before Skylake, the frequency appears only in the brand string.
        return machine.IsLive
            && Regex.Match(Sysfs.ReadOrThrow("/proc/cpuinfo") ?? "", @"@ ([0-9]+\.[0-9]+)GHz") is { Success: true } brand
            ? double.Parse(brand.Groups[1].Value, CultureInfo.InvariantCulture) * 1e9
            : null;
    }
}
