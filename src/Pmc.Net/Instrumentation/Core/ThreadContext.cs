using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>One thread's translation state, in native memory within RIP-relative reach of its code cache.</summary>
internal unsafe struct ThreadContext
{
    public X64State X64;

    /// <summary>The original address that an indirect transfer is going to.</summary>
    public ulong Target;

    /// <summary>Why the dispatcher was entered: an <see cref="ExitKind"/>, or the offset of an <see cref="ExitRecord"/>.</summary>
    public uint Exit;

    public int IsTranslating;

    /// <summary>
    /// Requests to the dispatcher, which translated code reads as one word. The first has it empty the cache, as code is about to be
    /// patched. The second has a follower read its orders.
    /// </summary>
    public int MustFlush, MustObey;

    /// <summary>The number of regions that need the thread instrumented. Other threads change it too.</summary>
    public int Regions;

    public long Translations, Flushes, Stops;
    public StopCause LastStop;
    public ProcessContext* Process;

    // The code cache. The hot part holds the traces, and the cold part their exits to the dispatcher.
    public X64Assembler Hot, Cold;
    public ulong CodeAddress;
    public uint HotLimit;
    public ulong* Constants, Buckets;
    public uint* Returns;
    public int* TraceHeads;
    public Trace* Traces;
    public Point* Points;
    public int ConstantCount, TraceCount, PointCount;
    public bool HasGrown;

    public TraceDraft Draft;
    public AddressSpace Space;
    public LinuxState Linux;
    public FollowerState Follow;

    // The callbacks of the tools, by ToolId, and each tool's own state.
    public Tool* Tools;
    public CountingTool Counting;
    public CallTreeTool Calls;
    public SamplingTool Sampling;
    public SimulationTool Simulation;
}

/// <summary>The bounds of a thread's code cache. When any part is full, all of it is emptied.</summary>
internal static class Limits
{
    public const uint StubBytes = 2048, CloneBytes = 2048, HotStart = StubBytes + CloneBytes, ColdStart = 16 << 20, CodeBytes = 24 << 20;
    public const int Constants = 256 << 10, Traces = 192 << 10, Points = 2 << 20, Ranges = 4096;
    public const int BucketBits = 14, Buckets = 1 << BucketBits, Returns = 1 << 16, TraceHeads = 1 << 15;
    public const int FirstTraces = 1 << 10, FirstReturns = 1 << 12;
    public const int StackBytes = 256 << 10, MapsBytes = 16 << 10, PageCopyBytes = 4096, HeaderCopyBytes = 64;
    public const int TraceInstructions = 64, TraceBytes = 384, TraceCalls = 8;

    /// <summary>More than the longest trace takes of code bytes, points, constants or bytes of recorded runs.</summary>
    public const int Headroom = 40 << 10;
}
