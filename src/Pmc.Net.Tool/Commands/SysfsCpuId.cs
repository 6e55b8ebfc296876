using System.Globalization;
using System.Text.RegularExpressions;

namespace PmcNet.Tool.Commands;

/// <summary>Finds out which CPU a copy of <c>/sys</c> came from.</summary>
internal static partial class SysfsCpuId
{
    /// <summary>The id as <see cref="Machine.CpuId"/> spells it, or null. On x86 it has no stepping, which sysfs does not give.</summary>
    public static string? Find(string root)
    {
        string cpus = Path.Join(root, "devices/system/cpu");
        if (Midr().Match(ReadStart($"{cpus}/cpu0/regs/identification/midr_el1")) is { Success: true } midr)
            return midr.Value;
        if (X86Alias().Match(ReadStart($"{cpus}/modalias") + ReadStart($"{cpus}/cpu0/uevent")) is not { Success: true } alias)
            return null;

        int Field(string name) => int.Parse(alias.Groups[name].ValueSpan, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture);
        string? vendor = Field("vendor") switch { 0 => "GenuineIntel", 2 => "AuthenticAMD", 9 => "HygonGenuine", _ => null };
        return vendor is null ? null : Invariant($"{vendor}-{Field("family")}-{Field("model"):X}");
    }

    /// <summary>The identity comes first in each file, so a file that never ends does no harm.</summary>
    private static string ReadStart(string path)
    {
        if (!File.Exists(path))
            return "";

        using var reader = new StreamReader(path);
        Span<char> start = stackalloc char[256];
        return new string(start[..reader.ReadBlock(start)]);
    }

    [GeneratedRegex("^0x[0-9a-fA-F]{8,16}")]
    private static partial Regex Midr();

    [GeneratedRegex("cpu:type:x86,ven(?<vendor>[0-9A-F]{4})fam(?<family>[0-9A-F]{4})mod(?<model>[0-9A-F]{4})")]
    private static partial Regex X86Alias();
}
