namespace PmcNet.Interop;

/// <summary><c>enum perf_event_type</c>.</summary>
internal enum PerfRecordType : uint
{
    Lost = 2,
    Comm = 3,
    Exit = 4,
    Throttle = 5,
    Fork = 7,
    Sample = 9,
    Mmap2 = 10,
    LostSamples = 13,
}

/// <summary><c>enum perf_event_sample_format</c>.</summary>
[Flags]
internal enum PerfSampleFields : ulong
{
    None = 0,
    Ip = 1 << 0,
    Tid = 1 << 1,
    Time = 1 << 2,
    Read = 1 << 4,
    Callchain = 1 << 5,
    Cpu = 1 << 7,
    Period = 1 << 8,
    StreamId = 1 << 9,
    Identifier = 1 << 16,
}

/// <summary>The parts of the ABI that only sampling needs.</summary>
internal static class PerfSampling
{
    public const uint SetOutput = 0x2405, GetId = 0x80082407;
    public const ulong DummyEvent = 9;
    public const int PreciseShift = 15;

    // The misc field of a record's header.
    public const int ModeMask = 7, KernelMode = 1, HypervisorMode = 3, GuestKernelMode = 4, CommByExec = 1 << 13;

    // Call chain entries from FirstContext up are not addresses. They mark where a privilege level's frames begin.
    public const ulong FirstContext =
        unchecked((ulong)-4095), UserContext = unchecked((ulong)-512), GuestUserContext = unchecked((ulong)-2560);
}
