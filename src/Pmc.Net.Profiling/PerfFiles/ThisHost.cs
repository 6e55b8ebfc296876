using System.Runtime.InteropServices;
using PmcNet.Machines;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>This machine, in the words of <c>uname</c>.</summary>
internal static class ThisHost
{
    public static string Name => Sysfs.Read("/proc/sys/kernel/hostname") ?? "";

    public static string KernelRelease => Sysfs.Read("/proc/sys/kernel/osrelease") ?? "";

    public static string Architecture => RuntimeInformation.OSArchitecture switch
    {
        System.Runtime.InteropServices.Architecture.X64 => "x86_64",
        System.Runtime.InteropServices.Architecture.Arm64 => "aarch64",
        var other => other.ToString().ToLowerInvariant(),
    };
}
