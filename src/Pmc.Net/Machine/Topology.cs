using System.Collections.Concurrent;
using System.Globalization;
using static System.FormattableString;

namespace PmcNet.Machines;

/// <summary>Where a CPU lies. A level that the kernel does not describe has the id 0.</summary>
internal sealed record CpuPlace(int Socket, int Die, int Cluster, int Core, int Node, IReadOnlyList<(int Level, int Id)> Caches);

/// <summary>The places of a machine's CPUs, read from sysfs as they are needed. Thread-safe.</summary>
internal sealed class Topology(Machine machine)
{
    private readonly ConcurrentDictionary<int, CpuPlace> _places = new();

    public CpuPlace this[int cpu] => _places.GetOrAdd(cpu, Read);

    private static int? Number(string? text) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out int number) ? number : null;

    private CpuPlace Read(int cpu)
    {
        int Id(string file) => Number(machine.ReadCpuFile(cpu, "topology/" + file)) ?? 0;
        string folder = Invariant($"{machine.Root}/devices/system/cpu/cpu{cpu}");
        int? node = Sysfs.ListOrThrow(folder)
            .Select(name => name.StartsWith("node", StringComparison.Ordinal) ? Number(name[4..]) : null).Max();

        List<(int Level, int Id)> caches = [];
        foreach (string index in Sysfs.ListOrThrow(folder + "/cache"))
        {
            string? Fact(string file) => Sysfs.ReadOrThrow($"{folder}/cache/{index}/{file}");

            // Where firmware gives a cache no id, its first CPU names it.
            if (Number(Fact("level")) is { } level && Fact("type") != "Instruction")
                caches.Add((level, Number(Fact("id")) ?? Sysfs.ParseCpuList(Fact("shared_cpu_list"))?.FirstOrDefault() ?? cpu));
        }

        int core = Number(machine.ReadCpuFile(cpu, "topology/core_id")) ?? cpu;
        return new CpuPlace(Id("physical_package_id"), Id("die_id"), Id("cluster_id"), core, node ?? 0, caches);
    }
}
