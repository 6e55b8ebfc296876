using PmcNet.Events;

namespace PmcNet;

/// <summary>What events are encoded against: the PMUs that a sysfs tree describes, and the CPU's identity. Thread-safe.</summary>
/// <remarks>Each fact is read when it is first needed and then kept, so a PMU driver that is loaded later is not seen.</remarks>
public sealed partial class Machine
{
    private readonly Lazy<string> _cpuId;
    private readonly Lazy<PmuDevice[]> _devices;
    private readonly Lazy<PmuDevice[]> _cores;

    private Machine(string? root, string? cpuId)
    {
        Root = root;
        IsLive = cpuId is null;
        _cpuId = new(() => cpuId ?? CpuIdentity.Detect(root));
        _devices = new(() => root is null ? [] : PmuDevice.ListAll(root));
        _cores = new(FindCores);
    }

    /// <summary>The machine that this process runs on. It has no PMUs where there is no Linux sysfs.</summary>
    public static Machine Current { get; } = new(OperatingSystem.IsLinux() ? "/sys" : null, null);

    /// <summary>The CPU's identity as perf spells it: <c>GenuineIntel-6-55-4</c>, or the MIDR on arm64. Empty if unknown.</summary>
    public string CpuId => _cpuId.Value;

    internal string? Root { get; }

    internal bool IsLive { get; }

    internal IReadOnlyList<PmuDevice> Devices => _devices.Value;

    /// <summary>The PMUs inside the CPU cores, one for each core type, by ascending type number.</summary>
    internal IReadOnlyList<PmuDevice> Cores => _cores.Value;

    internal bool HasCorePmu => Cores.Count > 0;

    internal bool IsHybrid => Cores.Count > 1;

    /// <summary>Describes another machine by a copy of its sysfs tree.</summary>
    /// <param name="root">The folder that stands for <c>/sys</c>: it holds <c>bus/event_source/devices</c>.</param>
    /// <param name="cpuId">The CPU's identity, as in <see cref="CpuId"/>.</param>
    /// <exception cref="DirectoryNotFoundException"><paramref name="root"/> does not exist.</exception>
    public static Machine FromSysfs(string root, string cpuId)
    {
        ArgumentException.ThrowIfNullOrEmpty(root);
        ArgumentNullException.ThrowIfNull(cpuId);
        return Directory.Exists(root)
            ? new Machine(Path.GetFullPath(root), cpuId.Trim())
            : throw new DirectoryNotFoundException($"There is no sysfs tree at '{root}'.");
    }

    private PmuDevice[] FindCores()
    {
        PmuDevice[] cores = Array.FindAll(_devices.Value, device => device.IsCore);
        if (cores.Length > 1)
            Array.Sort(cores, (a, b) => a.Type.CompareTo(b.Type));
        return cores;
    }
}
