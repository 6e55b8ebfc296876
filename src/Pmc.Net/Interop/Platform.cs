using System.Runtime.InteropServices;

namespace PmcNet.Interop;

internal static class Platform
{
    public static bool IsX64 => RuntimeInformation.ProcessArchitecture == Architecture.X64;

    public static bool IsArm64 => RuntimeInformation.ProcessArchitecture == Architecture.Arm64;

    /// <summary>Where this is false, nothing in <see cref="Libc"/> may be called.</summary>
    public static bool IsSupported => OperatingSystem.IsLinux() && (IsX64 || IsArm64);
}
