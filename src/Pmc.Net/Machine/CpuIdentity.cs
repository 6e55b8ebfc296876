using System.Globalization;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using System.Text;

namespace PmcNet.Machines;

internal enum CpuVendor
{
    Unknown,
    Intel,
    Amd,
    Arm,
}

/// <summary>A CPU's identity. On arm64, the family is the MIDR's implementer and the model its part number.</summary>
internal readonly record struct CpuIdentity(CpuVendor Vendor, int Family, int Model)
{
    public static CpuIdentity Parse(string cpuId)
    {
        if (Numbers.HasHexPrefix(cpuId) && Numbers.TryParseHex(cpuId, out ulong midr))
            return new CpuIdentity(CpuVendor.Arm, (int)(midr >> 24) & 0xff, (int)(midr >> 4) & 0xfff);

        if (cpuId.Split('-') is not [var name, var familyText, var modelText, ..]
            || !int.TryParse(familyText, NumberStyles.None, CultureInfo.InvariantCulture, out int family)
            || !int.TryParse(modelText, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out int model))
        {
            return default;
        }

        CpuVendor vendor = Spelling.Same(name, "GenuineIntel") ? CpuVendor.Intel
            : Spelling.Same(name, "AuthenticAMD") || Spelling.Same(name, "HygonGenuine") ? CpuVendor.Amd
            : CpuVendor.Unknown;
        return new CpuIdentity(vendor, family, model);
    }

    /// <summary>This CPU's identity, spelt as vendors' map files expect.</summary>
    public static string Detect(string? root)
    {
        if (!X86Base.IsSupported)
            return ReadMidr(root, 0) ?? "";

        var (_, ebx, ecx, edx) = X86Base.CpuId(0, 0);
        string vendor = Encoding.ASCII.GetString(MemoryMarshal.AsBytes<int>([ebx, edx, ecx]));
        int signature = X86Base.CpuId(1, 0).Eax, baseFamily = (signature >> 8) & 0xf;
        int family = baseFamily + (baseFamily == 0xf ? (signature >> 20) & 0xff : 0);
        int model = ((signature >> 4) & 0xf) | (family >= 6 ? (signature >> 12) & 0xf0 : 0);
        return string.Create(CultureInfo.InvariantCulture, $"{vendor}-{family}-{model:X}-{signature & 0xf:X}");
    }

    public static string? ReadMidr(string? root, int cpu) =>
        root is null
            ? null
            : Sysfs.ReadOrThrow(
                string.Create(CultureInfo.InvariantCulture, $"{root}/devices/system/cpu/cpu{cpu}/regs/identification/midr_el1"));

    /// <summary>The counters that this x86 CPU reports, or null if it does not say.</summary>
    public static (int Fixed, int General)? DetectCounters(CpuVendor vendor)
    {
        const int IntelPerfmonLeaf = 0xa, ExtendedLeaves = unchecked((int)0x8000_0000), AmdPerfmonLeaf = ExtendedLeaves + 0x22;
        if (!X86Base.IsSupported)
            return null;

        (int Fixed, int General) counters = default;
        if (vendor == CpuVendor.Intel && X86Base.CpuId(0, 0).Eax >= IntelPerfmonLeaf)
        {
            var (eax, _, _, edx) = X86Base.CpuId(IntelPerfmonLeaf, 0);
            counters = (edx & 0x1f, (eax >> 8) & 0xff);
        }
        else if (vendor == CpuVendor.Amd && (uint)X86Base.CpuId(ExtendedLeaves, 0).Eax >= unchecked((uint)AmdPerfmonLeaf))
        {
            counters = (0, X86Base.CpuId(AmdPerfmonLeaf, 0).Ebx & 0xf);
        }

        return counters.General > 0 ? counters : null;
    }

    /// <summary>The frequency of this Intel CPU's time-stamp counter in hertz, or null if it does not say.</summary>
    public static double? DetectTscFrequency()
    {
        const int CrystalLeaf = 0x15, FrequencyLeaf = 0x16;
        int leaves = X86Base.IsSupported ? X86Base.CpuId(0, 0).Eax : 0;
        if (leaves >= CrystalLeaf
            && X86Base.CpuId(CrystalLeaf, 0) is ( > 0 and var denominator, > 0 and var numerator, > 0 and var crystal, _))
        {
            return (double)crystal * numerator / denominator;
        }

        return leaves >= FrequencyLeaf && (X86Base.CpuId(FrequencyLeaf, 0).Eax & 0xffff) is > 0 and var megahertz ? megahertz * 1e6 : null;
    }
}
