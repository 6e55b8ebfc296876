using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;

namespace PmcNet.Tests.Support;

/// <summary>
/// What this machine can do, found without the product. A skip that depended on the product's own answer would hide its regressions.
/// </summary>
internal static unsafe class ThisMachine
{
    public const string NoPerfEvents = "perf_event_open is refused here.", NoPmu = "This machine has no PMU.";
    public const string NoKernelMode = "Counting in kernel mode is forbidden here.", NoWholeCpus = "Counting whole CPUs is forbidden here.";
    public const string NoInstrumentation = "Instrumentation needs Linux on x64, with no debugger and no shadow stack.";

    private const string HugePages = "/sys/kernel/mm/transparent_hugepage/enabled";
    private const uint Hardware = 0, Software = 1, Breakpoint = 5;
    private const ulong Instructions = 1, TaskClock = 1, UserModeOnly = 0x60, Pinned = 4;

    public static bool HasPerfEvents => Count(Software, TaskClock, UserModeOnly) is not null;

    public static bool CountsKernelMode => Count(Software, TaskClock, 0) is not null;

    public static bool CountsWholeCpus => Count(Software, TaskClock, 0, cpu: Thread.GetCurrentProcessorId()) is not null;

    /// <summary>The probe is pinned, or it would count nothing while this thread's other events fill the PMU.</summary>
    public static bool HasPmu => Count(Hardware, Instructions, UserModeOnly | Pinned) is { } counted && (counted > 0 || IsHybrid);

    /// <summary>Some hypervisors accept a breakpoint and never raise it.</summary>
    public static bool BreakpointsFire => Count(Breakpoint, 0, UserModeOnly) > 0;

    public static bool IsHybrid =>
        Directory.GetDirectories("/sys/bus/event_source/devices").Count(pmu => File.Exists(pmu + "/cpus")) > 1;

    public static bool CanInstrument => IsLinux(Architecture.X64) && !Debugger.IsAttached
        && !File.ReadLines("/proc/self/status").Any(line => line.Split(':') is ["x86_Thread_features", var on] && on.Contains("shstk"));

    public static bool HasGlibc => NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "gnu_get_libc_version", out _);

    public static bool GivesHugePagesUnasked =>
        File.Exists(HugePages) && File.ReadAllText(HugePages).Contains("[always]", StringComparison.Ordinal);

    public static int Paranoid => int.Parse(File.ReadAllText("/proc/sys/kernel/perf_event_paranoid"), CultureInfo.InvariantCulture);

    /// <summary>Whether the page of an instruction counter offers both the counter and the clock. Only x64 needs no opt-in.</summary>
    public static bool ReadsPmuInUserSpace
    {
        get
        {
            const int CapabilitiesWord = 5, CounterAndClock = 0b1100;
            int descriptor = Open(Hardware, Instructions, UserModeOnly, -1, null);
            var page = (ulong*)mmap(0, 4096, protection: 1, flags: 1, descriptor, 0);
            bool offered = (nint)page != -1 && (page[CapabilitiesWord] & CounterAndClock) == CounterAndClock;
            _ = munmap(page, 4096) + close(descriptor);
            return offered && !IsHybrid;
        }
    }

    private static bool IsLinux(Architecture architecture) =>
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture == architecture;

    /// <summary>Counts one write to a variable. Null if the kernel refuses the event.</summary>
    private static long? Count(uint type, ulong config, ulong flags, int cpu = -1)
    {
        long watched = 0, count = 0;
        int descriptor = IsLinux(Architecture.X64) || IsLinux(Architecture.Arm64) ? Open(type, config, flags, cpu, &watched) : -1;
        if (descriptor < 0)
            return null;
        Volatile.Write(ref watched, 1);
        _ = read(descriptor, &count, sizeof(long)) + close(descriptor);
        return count;
    }

    private static int Open(uint type, ulong config, ulong flags, int cpu, long* watched)
    {
        const ulong Size = 72, OnWrite = 2UL << 32, CloseOnExec = 8;
        bool watches = type == Breakpoint;
        ulong* attr = stackalloc ulong[]
        {
            type | Size << 32, config, 0, 0, 0, flags, watches ? OnWrite : 0, watches ? (ulong)watched : 0, watches ? 8UL : 0,
        };
        return (int)syscall(IsLinux(Architecture.X64) ? 298 : 241, attr, cpu < 0 ? 0 : -1, cpu, -1, CloseOnExec);
    }

    [DllImport("libc")]
    private static extern nint syscall(nint number, ulong* attr, nint thread, nint cpu, nint leader, ulong flags);

    [DllImport("libc")]
    private static extern nint read(int descriptor, long* count, nint length);

    [DllImport("libc")]
    private static extern int close(int descriptor);

    [DllImport("libc")]
    private static extern nint mmap(nint address, nuint length, int protection, int flags, int descriptor, long offset);

    [DllImport("libc")]
    private static extern int munmap(void* address, nuint length);
}
