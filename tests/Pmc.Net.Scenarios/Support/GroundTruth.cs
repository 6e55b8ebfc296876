using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>Work whose counts are known without measuring.</summary>
internal static unsafe class GroundTruth
{
    private const int NoHugePages = 15;

    /// <summary>Causes one page fault for each page.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void TouchFreshPages(int pages)
    {
        int size = Environment.SystemPageSize;
        var length = (nuint)Math.Max(pages, 1) * (nuint)size;
        byte* start = MapPages(length);
        _ = madvise(start, length, NoHugePages);
        for (long page = 0; page < pages; page++)
            start[page * size] = 1;
        _ = Libc.munmap((nint)start, length);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static byte* MapPages(nuint bytes) =>
        (byte*)mmap(0, bytes, Libc.PROT_READ | Libc.PROT_WRITE, Libc.MAP_PRIVATE | Libc.MAP_ANONYMOUS, -1, 0);

    /// <summary>Runs a machine-code loop of this many instructions, an even number.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void RunInstructions(long count) => CpuRoutines.Loop(count / CpuRoutines.LoopStepLength);

    [DllImport("libc")]
    private static extern nint mmap(nint address, nuint length, int protection, int flags, int descriptor, long offset);

    [DllImport("libc")]
    private static extern int madvise(void* address, nuint length, int advice);
}
