using System.Runtime.Intrinsics.X86;

namespace PmcNet.Events;

internal static class CpuIdentity
{
    public static string Detect(string? root)
    {
        if (!X86Base.IsSupported)
            return Sysfs.Read($"{root}/devices/system/cpu/cpu0/regs/identification/midr_el1") ?? "";
        var (_, b, c, d) = X86Base.CpuId(0, 0);
        int a = X86Base.CpuId(1, 0).Eax, family = (a >> 8) & 15;
        string vendor = System.Text.Encoding.ASCII.GetString(System.Runtime.InteropServices.MemoryMarshal.AsBytes<int>([b, d, c]));
        int model = ((a >> 4) & 15) | (family >= 6 ? (a >> 12) & 0xf0 : 0);
        return FormattableString.Invariant($"{vendor}-{family + (family == 15 ? (a >> 20) & 0xff : 0)}-{model:X}-{a & 15:X}");
    }
}
