using System.Globalization;

namespace PmcNet.Events;

internal sealed class PmuDevice(string name, string folder)
{
    public string Name => name;

    public uint Type => uint.TryParse(Sysfs.Read(folder + "/type"), CultureInfo.InvariantCulture, out uint type) ? type : 0;

    public int[]? Cpus => field ??= Sysfs.ReadCpuList(folder + "/cpus");

    public bool IsCore => name == "cpu" || Cpus is { Length: > 0 };

    public ulong UserReadConfig1 => Sysfs.Read(folder + "/format/rdpmc") == "config1:1" ? 2u : 0;

    public static PmuDevice[] ListAll(string root) =>
        Array.ConvertAll(Sysfs.List(root + "/bus/event_source/devices"), n => new PmuDevice(n, $"{root}/bus/event_source/devices/{n}"));
}
