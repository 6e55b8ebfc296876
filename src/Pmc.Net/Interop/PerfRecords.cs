namespace PmcNet.Interop;

/// <summary><c>enum perf_event_type</c>.</summary>
internal enum PerfRecordType : uint
{
    Mmap = 1,
    Lost = 2,
    Comm = 3,
    Exit = 4,
    Throttle = 5,
    Fork = 7,
    Sample = 9,
    Mmap2 = 10,
    LostSamples = 13,
    Switch = 14,
    SwitchCpuWide = 15,
    KernelSymbol = 17,
    AuxOutputId = 21,
}

/// <summary><c>enum perf_event_sample_format</c>.</summary>
[Flags]
internal enum PerfSampleFields : ulong
{
    None = 0,
    Ip = 1 << 0,
    Tid = 1 << 1,
    Time = 1 << 2,
    Address = 1 << 3,
    Read = 1 << 4,
    Callchain = 1 << 5,
    Id = 1 << 6,
    Cpu = 1 << 7,
    Period = 1 << 8,
    StreamId = 1 << 9,
    Raw = 1 << 10,
    UserRegisters = 1 << 12,
    UserStack = 1 << 13,
    Identifier = 1 << 16,
}

/// <summary>The parts of the ABI that only sampling needs.</summary>
internal static class PerfSampling
{
    public const uint SetOutput = 0x2405, GetId = 0x80082407;
    public const ulong DummyEvent = 9;
    public const int PreciseShift = 15;

    /// <summary>The registers from which a stack of x64 is unwound. A sample has them in this order: rbp, rsp, rip.</summary>
    public const ulong X64UnwindRegisters = 0b111 << 6;

    // The misc field of a record's header.
    public const int ModeMask = 7, KernelMode = 1, UserMode = 2, HypervisorMode = 3, GuestKernelMode = 4;
    public const int CommByExec = 1 << 13, ForkWithoutMappings = 1 << 13, DataMapping = 1 << 13, MappingHasBuildId = 1 << 14;
    public const int SwitchOut = 1 << 13, SwitchPreempted = 1 << 14;

    // Call chain entries from FirstContext up are not addresses. They mark where a privilege level's frames begin.
    public const ulong FirstContext =
        unchecked((ulong)-4095), UserContext = unchecked((ulong)-512), GuestUserContext = unchecked((ulong)-2560);
    public const ulong KernelContext = unchecked((ulong)-128);
}
