using PmcNet.Interop;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>The numbers of the perf.data format, and the limits within which it is read.</summary>
internal static class PerfFormat
{
    public const int FileHeaderBytes = 104, PipeHeaderBytes = 16, RecordHeaderBytes = 8, SectionBytes = 16, FeatureBits = 256;
    public const int MaxEvents = 8192, MaxIds = 1 << 22, MaxSectionBytes = 256 << 20, MaxTasks = 1 << 22, MaxCpus = 1 << 16;
    public const int ShortestAttr = 64, LongestAttr = 4096;

    // perf's own records, which follow the kernel's in number.
    public const PerfRecordType
        Attr = (PerfRecordType)64, TracingData = (PerfRecordType)66, BuildId = (PerfRecordType)67, FinishedRound = (PerfRecordType)68,
        AuxTrace = (PerfRecordType)71, ThreadMap = (PerfRecordType)73, CpuMap = (PerfRecordType)74, StatConfig = (PerfRecordType)75,
        Stat = (PerfRecordType)76, StatRound = (PerfRecordType)77, EventUpdate = (PerfRecordType)78, Feature = (PerfRecordType)80,
        Compressed = (PerfRecordType)81, FinishedInit = (PerfRecordType)82, Compressed2 = (PerfRecordType)83;

    // What an EventUpdate sets, and how a list of CPUs is written.
    public const ulong UpdateUnit = 0, UpdateScale = 1, UpdateName = 2, UpdateCpus = 3;
    public const ushort CpuList = 0, CpuMask = 1, CpuRange = 2;

    // The settings of a StatConfig, and the kinds of StatRound.
    public const ulong StatAggregation = 0, StatInterval = 1, StatScales = 2, IntervalRound = 0, FinalRound = 1;

    public const int BuildIdHasSize = 1 << 15, BuildIdBytes = 20;

    public const string KernelName = "[kernel.kallsyms]", Anonymous = "//anon";

    public static ReadOnlySpan<byte> Magic => "PERFILE2"u8;

    /// <summary>perf's ways to aggregate counts, by their numbers.</summary>
    public static ReadOnlySpan<BreakdownBy> Aggregations =>
    [
        BreakdownBy.Cpu, BreakdownBy.None, BreakdownBy.Socket, BreakdownBy.Die, BreakdownBy.Core, BreakdownBy.Thread, BreakdownBy.None,
        BreakdownBy.Node,
    ];

    /// <summary>Whether a file begins as one of perf's does, in any version and byte order.</summary>
    public static bool Begins(ReadOnlySpan<byte> start) =>
        start.StartsWith("PERFILE"u8) || start.StartsWith("PERFFILE"u8) || start.StartsWith("2ELIFREP"u8);

    public static bool IsKnown(PerfRecordType type) =>
        type is (>= PerfRecordType.Mmap and <= PerfRecordType.AuxOutputId) or (>= Attr and <= FinishedInit);
}

/// <summary>The optional sections of a file, by their bits in its header.</summary>
internal enum Feature
{
    TracingData = 1,
    BuildIds = 2,
    HostName = 3,
    KernelRelease = 4,
    Architecture = 6,
    CpuCount = 7,
    CommandLine = 11,
    Events = 12,
    CpuTopology = 13,
    NumaTopology = 14,
    Stat = 19,
    Directory = 24,
    LastKnown = 31,

    /// <summary>Ours. perf passes over bits that it does not know, and gives out new ones from below.</summary>
    ManagedCode = 250,
}
