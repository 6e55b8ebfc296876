using System.Collections.Concurrent;
using System.Globalization;

namespace PmcNet.Machines;

/// <summary>One folder of <c>bus/event_source/devices</c>, read a file at a time as it is needed. Thread-safe.</summary>
internal sealed class PmuDevice
{
    private const string UncorePrefix = "uncore_";

    private readonly string _folder;
    private readonly ConcurrentDictionary<string, string?> _files = new(StringComparer.Ordinal);

    private PmuDevice(string name, string folder) => (Name, _folder) = (name, folder);

    public string Name { get; }

    public uint Type => uint.TryParse(Read("type"), NumberStyles.None, CultureInfo.InvariantCulture, out uint type)
        ? type
        : throw new PmcException($"{_folder}/type does not hold the PMU's number.");

    /// <summary>The CPUs of a core PMU, where the kernel lists them: on hybrid CPUs and on arm64.</summary>
    public int[]? Cpus => field ??= Sysfs.ParseCpuList(Read("cpus"));

    /// <summary>The CPUs on which to open an event that counts a whole package.</summary>
    public int[]? CpuMask => field ??= Sysfs.ParseCpuList(Read("cpumask"));

    public bool IsCore => Name == "cpu" || (!Name.StartsWith(UncorePrefix, StringComparison.Ordinal) && Cpus is { Length: > 0 });

    public ulong UserReadConfig1 => BitField.Parse(Read("format/rdpmc")) is { Register: 1 } bit ? bit.Mask : 0;

    public string[] TermNames => field ??= Sysfs.ListOrThrow(_folder + "/format");

    /// <summary>The event names in the <c>events</c> folder, without helper files such as <c>NAME.scale</c>.</summary>
    public string[] AliasNames => field ??= Array.FindAll(
        Sysfs.ListOrThrow(_folder + "/events"),
        name => Path.GetExtension(name) is not (".scale" or ".unit" or ".snapshot" or ".per-pkg"));

    /// <summary>The name without its box number: <c>uncore_imc</c> for <c>uncore_imc_2</c>.</summary>
    public string Family => Name.LastIndexOf('_') is > 0 and int cut && IsBoxNumber(Name.AsSpan(cut + 1)) ? Name[..cut] : Name;

    public static PmuDevice[] ListAll(string root)
    {
        string devices = root + "/bus/event_source/devices/";
        string[] names = Array.FindAll(Sysfs.ListOrThrow(devices), name => File.Exists(devices + name + "/type"));
        return Array.ConvertAll(names, name => new PmuDevice(name, devices + name));
    }

    /// <summary>Reads and caches a file of the folder. Never pass a name from the user, or the cache could grow without bound.</summary>
    public string? Read(string file) =>
        _files.GetOrAdd(file, static (name, folder) => Sysfs.ReadOrThrow($"{folder}/{name}"), _folder);

    /// <summary>Reads a file without caching it, for a setting that can change while the process runs.</summary>
    public string? ReadAfresh(string file) => Sysfs.ReadOrThrow($"{_folder}/{file}");

    public BitField? FindTerm(string name) =>
        Spelling.Find(TermNames, name) is { } known ? BitField.Parse(Read("format/" + known)) : BitField.WholeRegister(name);

    public NamedEvent? FindAlias(string name)
    {
        if (Spelling.Find(AliasNames, name) is not { } known || Read("events/" + known) is not { } terms)
            return null;

        string? scale = Read($"events/{known}.scale");
        return new NamedEvent(known, terms)
        {
            Description = terms,
            IsSnapshot = Read($"events/{known}.snapshot") is not null,
            Unit = Read($"events/{known}.unit") ?? "",
            Scale = scale is null ? 1
                : double.TryParse(scale, NumberStyles.Float, CultureInfo.InvariantCulture, out double factor) ? factor
                : throw new PmcException($"{_folder}/events/{known}.scale does not hold a number."),
        };
    }

    /// <summary>Whether a glob or a name without its box number selects this PMU. <c>uncore_</c> may be left out.</summary>
    public bool Matches(string pattern) =>
        Matches(pattern, Name)
            || (Name.StartsWith(UncorePrefix, StringComparison.Ordinal) && Matches(pattern, Name[UncorePrefix.Length..]));

    private static bool Matches(string pattern, string name)
    {
        if (Glob.IsPattern(pattern))
            return Glob.Matches(pattern, name);
        if (name.Length < pattern.Length || !Spelling.Same(pattern, name.AsSpan(0, pattern.Length)))
            return false;

        // uncore_imc_1 is one box, not also uncore_imc_10 and uncore_imc_11.
        ReadOnlySpan<char> rest = name.AsSpan(pattern.Length);
        return rest.IsEmpty || (rest[0] == '_' ? IsBoxNumber(rest[1..]) : !char.IsAsciiDigit(pattern[^1]) && IsBoxNumber(rest));
    }

    /// <summary>Boxes are numbered in decimal or, on some ARM systems, by their address.</summary>
    private static bool IsBoxNumber(ReadOnlySpan<char> text) => Numbers.IsNumber(text) || (text.Length >= 8 && Numbers.IsHex(text));
}
