namespace PmcNet.Interop;

/// <summary>Functions of Linux's C library that never block, called with no GC transition. They are null on other systems.</summary>
internal static unsafe class QuickCalls
{
    public static readonly delegate* unmanaged[SuppressGCTransition]<int, void*, nint, nint> Read =
        (delegate* unmanaged[SuppressGCTransition]<int, void*, nint, nint>)Find("read");

    public static readonly delegate* unmanaged[SuppressGCTransition]<int, Timespec*, int> ClockGetTime =
        (delegate* unmanaged[SuppressGCTransition]<int, Timespec*, int>)Find("clock_gettime");

    public static readonly delegate* unmanaged[SuppressGCTransition]<int, ResourceUsage*, int> GetResourceUsage =
        (delegate* unmanaged[SuppressGCTransition]<int, ResourceUsage*, int>)Find("getrusage");

    private static nint Find(string name) =>
        !Platform.IsSupported ? 0 : Libc.Export(name) is not 0 and nint address ? address : throw new EntryPointNotFoundException(name);
}
