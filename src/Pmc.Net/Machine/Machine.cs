using System.Globalization;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet;

/// <summary>A machine to encode events for: its PMUs, as sysfs describes them, and its CPU's identity. Thread-safe.</summary>
/// <remarks>
/// Sysfs is read on first use and cached, so a PMU driver that is loaded later is not seen. If file descriptors have run out, a member
/// throws <see cref="PmcException"/> and reads again the next time.
/// </remarks>
public sealed class Machine
{
    private readonly Lazy<string> _cpuId;
    private readonly Lazy<PmuDevice[]> _devices;
    private readonly Lazy<PmuDevice[]> _cores;
    private readonly Lazy<CoreModel[]> _coreModels;

    private Machine(string? root, string? cpuId)
    {
        Root = root;
        IsLive = cpuId is null;

        // In its default mode, Lazy would cache an exception too.
        const LazyThreadSafetyMode RetryOnFailure = LazyThreadSafetyMode.PublicationOnly;
        _cpuId = new(() => cpuId ?? CpuIdentity.Detect(root), RetryOnFailure);
        _devices = new(() => root is null ? [] : PmuDevice.ListAll(root), RetryOnFailure);
        _cores = new(FindCores, RetryOnFailure);
        _coreModels = new(FindCoreModels, RetryOnFailure);
    }

    /// <summary>The machine that this process runs on. It has no PMUs where there is no Linux sysfs.</summary>
    public static Machine Current { get; } = new(OperatingSystem.IsLinux() ? "/sys" : null, null);

    /// <summary>The CPU's identity as perf spells it: <c>GenuineIntel-6-55-4</c>, or the MIDR on arm64. Empty if unknown.</summary>
    public string CpuId => _cpuId.Value;

    /// <summary>The machine's PMUs: the core PMUs by core type, then the others by name.</summary>
    public IReadOnlyList<PmuInfo> Pmus => field ??= Array.AsReadOnly<PmuInfo>(
        [.. CoreModels.Where(core => core.Pmu is not null).Select(DescribeCore), .. Devices.Except(Cores).Select(DescribeOther)]);

    internal string? Root { get; }

    internal bool IsLive { get; }

    internal IReadOnlyList<PmuDevice> Devices => _devices.Value;

    /// <summary>The PMUs by ascending type number, which is the order of an event's parts.</summary>
    internal PmuDevice[] DevicesByType => field ??= SortByType([.. _devices.Value]);

    /// <summary>The PMUs inside the CPU cores, one for each core type, by ascending type number.</summary>
    internal IReadOnlyList<PmuDevice> Cores => _cores.Value;

    internal bool HasCorePmu => Cores.Count > 0;

    internal bool IsHybrid => Cores.Count > 1;

    /// <summary>The types of core, the smallest first. A machine without a PMU has one, based on its CPU id.</summary>
    internal IReadOnlyList<CoreModel> CoreModels => _coreModels.Value;

    internal bool IsSmtOn => ReadCpuFile("smt/active") == "1";

    /// <summary>libpfm4 encodes for the CPU that it runs on, so another machine can use it only with LIBPFM_FORCE_PMU set.</summary>
    internal LibPfm? LibPfm => IsLive || Environment.GetEnvironmentVariable("LIBPFM_FORCE_PMU") is not null ? LibPfm.Instance : null;

    internal int[] OnlineCpus => Sysfs.ParseCpuList(ReadCpuFile("online")) ?? [];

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

    /// <exception cref="PmcException">One of the CPUs is not online.</exception>
    internal int[] RequireOnline(IReadOnlyList<int> cpus) => cpus.Except(OnlineCpus).ToArray() is [int absent, ..]
        ? throw new PmcException(
            FormattableString.Invariant($"CPU {absent} is not online. These are: {ReadCpuFile("online")}."), UnavailableCause.NoSuchTarget)
        : [.. cpus];

    internal CoreModel CoreModelOf(string? pmu) => CoreModels.FirstOrDefault(core => core.Pmu?.Name == pmu) ?? CoreModels[0];

    /// <summary>A file below <c>devices/system/cpu</c>.</summary>
    internal string? ReadCpuFile(string file) => Root is null ? null : Sysfs.ReadOrThrow($"{Root}/devices/system/cpu/{file}");

    internal string? ReadCpuFile(int cpu, string file) => ReadCpuFile(string.Create(CultureInfo.InvariantCulture, $"cpu{cpu}/{file}"));

    private static PmuInfo DescribeOther(PmuDevice pmu) =>
        new() { Name = pmu.Name, Type = pmu.Type, Terms = [.. pmu.TermNames], Cpus = [.. pmu.CpuMask ?? []] };

    private PmuInfo DescribeCore(CoreModel core, int coreType) => new()
    {
        Name = core.Pmu!.Name,
        Type = core.Pmu.Type,
        Terms = [.. core.Pmu.TermNames],
        Cpus = [.. core.Pmu.Cpus ?? OnlineCpus],
        CoreType = coreType,
        Model = core.Name,
        FixedCounters = core.Design == CoreDesign.Unknown ? null : core.Counters.Fixed,
        GeneralCounters = core.Design == CoreDesign.Unknown ? null : core.Counters.General,
    };

    private CoreModel[] FindCoreModels()
    {
        if (!IsHybrid)
            return [new CoreModel(this, HasCorePmu ? Cores[0] : null)];

        return [.. from pmu in Cores
                   let first = pmu.Cpus?[0] ?? 0
                   let capacity = Numbers.TryParse(ReadCpuFile(first, "cpu_capacity"), out ulong listed) ? listed : 0
                   orderby pmu.Name == "cpu_core", pmu.Name == "cpu_atom", capacity, first
                   select new CoreModel(this, pmu)];
    }

    private PmuDevice[] FindCores() => SortByType(Array.FindAll(_devices.Value, device => device.IsCore));

    private static PmuDevice[] SortByType(PmuDevice[] pmus)
    {
        if (pmus.Length > 1)
            Array.Sort(pmus, (a, b) => a.Type.CompareTo(b.Type));
        return pmus;
    }
}
