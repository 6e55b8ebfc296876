using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary>The calls of Windows. Times are in units of 100 ns.</summary>
internal static partial class Windows
{
    /// <summary>The pseudo-handles, which stand for the caller and need no closing.</summary>
    public const nint CurrentProcess = -1, CurrentThread = -2;

    private const string Library = "kernel32.dll";

    [LibraryImport(Library, SetLastError = true)]
    [DefaultDllImportSearchPaths(DllImportSearchPath.System32)]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool GetThreadTimes(nint thread, out long created, out long exited, out long kernel, out long user);

    [LibraryImport(Library, SetLastError = true)]
    [DefaultDllImportSearchPaths(DllImportSearchPath.System32)]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool GetProcessTimes(nint process, out long created, out long exited, out long kernel, out long user);
}
