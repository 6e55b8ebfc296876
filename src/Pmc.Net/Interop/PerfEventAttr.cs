using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary><c>struct perf_event_attr</c>. Older kernels accept it as long as the fields that they lack are zero.</summary>
[StructLayout(LayoutKind.Explicit, Size = Length)]
internal struct PerfEventAttr
{
    public const int Length = 136;

    [FieldOffset(0)] public uint Type;
    [FieldOffset(4)] public uint Size;
    [FieldOffset(8)] public ulong Config;
    [FieldOffset(16)] public ulong SamplePeriod;
    [FieldOffset(24)] public ulong SampleType;
    [FieldOffset(32)] public PerfReadFormat ReadFormat;
    [FieldOffset(40)] public PerfEventBits Bits;
    [FieldOffset(48)] public uint WakeupEvents;
    [FieldOffset(52)] public uint BreakpointType;
    [FieldOffset(56)] public ulong Config1;
    [FieldOffset(64)] public ulong Config2;
    [FieldOffset(80)] public ulong SampleUserRegisters;
    [FieldOffset(88)] public uint SampleUserStack;
    [FieldOffset(92)] public int ClockId;
    [FieldOffset(108)] public ushort SampleMaxStack;
    [FieldOffset(128)] public ulong Config3;
}

/// <summary>The bit fields of <see cref="PerfEventAttr"/>.</summary>
[Flags]
internal enum PerfEventBits : ulong
{
    None = 0,
    Disabled = 1 << 0,
    Inherit = 1 << 1,
    Pinned = 1 << 2,
    Exclusive = 1 << 3,
    ExcludeUser = 1 << 4,
    ExcludeKernel = 1 << 5,
    ExcludeHypervisor = 1 << 6,
    ExcludeIdle = 1 << 7,
    Mmap = 1 << 8,
    Comm = 1 << 9,
    Frequency = 1 << 10,
    InheritStat = 1 << 11,
    EnableOnExec = 1 << 12,
    Task = 1 << 13,
    Watermark = 1 << 14,
    SampleIdAll = 1 << 18,
    ExcludeHost = 1 << 19,
    ExcludeGuest = 1 << 20,
    ExcludeCallchainKernel = 1 << 21,
    Mmap2 = 1 << 23,
    UseClockId = 1 << 25,
    ContextSwitch = 1 << 26,
    InheritThread = 1UL << 35,
}

[Flags]
internal enum PerfReadFormat : ulong
{
    None = 0,
    TotalTimeEnabled = 1,
    TotalTimeRunning = 2,
    Id = 4,
    Group = 8,
    Lost = 16,
}

internal static class PerfType
{
    public const uint Hardware = 0, Software = 1, Tracepoint = 2, Cache = 3, Breakpoint = 5;
}

internal static class PerfIoctl
{
    public const uint Enable = 0x2400, Disable = 0x2401, SetFilter = 0x40082406;
}
