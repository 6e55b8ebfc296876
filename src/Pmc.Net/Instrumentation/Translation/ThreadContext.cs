namespace PmcNet.Instrumentation.Translation;

/// <summary>One thread's translation state, in native memory within RIP-relative reach of its code cache.</summary>
internal unsafe struct ThreadContext
{
    /// <summary>Blocks take turns among several counters, since additions to one word would wait for each other.</summary>
    public const int Lanes = 16;

    // What translated code reads and writes.
    public ulong SavedR11;
    public ulong SavedRegister;

    /// <summary>The arithmetic flags as <c>lahf</c> and <c>seto al</c> leave them.</summary>
    public ulong SavedFlags;

    /// <summary>The original address that an indirect transfer is on its way to.</summary>
    public ulong Target;

    public ulong BucketsOver8;
    public ulong ReturnsOver4;
    public ulong CodeAddress;
    public long NextSample;
    public long* Instructions;
    public long* Branches;

    /// <summary>Why the dispatcher was entered: an <see cref="ExitKind"/>, or the offset of an <see cref="ExitRecord"/>.</summary>
    public uint Exit;

    public int IsTranslating;

    /// <summary>Set by a thread that is about to patch code. The dispatcher then empties the cache.</summary>
    public int MustFlush;

    /// <summary>While this is set, the thread will check <see cref="MustFlush"/> before it runs more of the program.</summary>
    public int IsInSystemCall;

    public int ThreadId;
    public ThreadContext* NextThread;

    /// <summary>Our signal handler is running managed code on the alternate signal stack.</summary>
    public int IsRecoveringInPlace;

    /// <summary>The regions that want the thread instrumented. Other threads change it too.</summary>
    public int Regions;

    public CountingMode Mode;
    public long Translations;
    public long Flushes;
    public long Stops;
    public long Contacts;
    public StopCause LastStop;
    public ulong LastStopAt;

    // The stubs at the head of the cache, which outlive a flush.
    public ulong LookupStub, MissStub, ResumeStub, DispatchStub, EnterStub, LeaveStub, LeftStub, SystemCallStub;
    public ulong ProgramStack, StackBottom, StackTop, HotAddress;
    public ProcessContext* Process;

    // The code cache: traces, the exits that they rarely take, and thread-creating system calls.
    public CodeWriter Hot, Cold, Clones;
    public uint HotLimit;
    public ulong* Constants;
    public int ConstantCount;
    public ulong* Buckets;
    public uint* Returns;
    public int* TraceHeads;
    public Trace* Traces;
    public int TraceCount;
    public Point* Points;
    public int PointCount;
    public int NextLane;

    // What is known of the address space.
    public CodeRange* PermanentRanges;
    public CodeRange* OtherRanges;
    public int PermanentRangeCount, OtherRangeCount;
    public CodeRange Found, LastMethod;
    public byte* MapsBuffer, PageCopy, HeaderCopy;

    // The trace being built.
    public byte* Source;
    public ulong SourceAddress;
    public Instruction* Decoded;
    public PendingCall* Calls;
    public int CallCount;
    public Point Now;

    public BlockCount* Profile;
    public int ProfileCount;
    public bool IsProfileFull;
    public SampleRing* Samples;
}

/// <summary>What all threads share.</summary>
internal unsafe struct ProcessContext
{
    public const int MaxHooks = 64, HookSize = 16;

    public byte* Shapes;

    /// <summary>How the names of libraries that are never unloaded begin, each ended by a null, and then another null.</summary>
    public byte* PermanentNames;

    public byte* ProgramPath;
    public byte* MapsPath;
    public delegate*<long, long, long, long, long, long> SystemCall;

    /// <summary>process_vm_readv of one range: it takes the process, the destination, the source and the length.</summary>
    public delegate*<long, void*, ulong, ulong, long> CopyMemory;

    public delegate*<int*, int, void> AtomicAdd;
    public int Id;
    public CodePage* Pages;

    /// <summary>The list of all contexts. One that is taken out stays mapped until the list has no readers.</summary>
    public ThreadContext* FirstThread;

    public int ThreadListReaders;

    /// <summary>Room for the kernel's <c>struct sigaction</c>.</summary>
    public fixed ulong ActionScratch[4];

    /// <summary>Where the jump that we put at the start of <c>mprotect</c> leads, or 0.</summary>
    public ulong ProtectHook;

    /// <summary>The entry points of our signal handlers, and the handler that each one wraps.</summary>
    public ulong Hooks;

    public ulong* HookedHandlers;
    public int ActivationSignal;

    /// <summary>Compiled methods may be freed, so none that is met from now on is permanent.</summary>
    public bool MethodsMayBeFreed;

    /// <summary>A handler of a signal that we wrap may have been replaced.</summary>
    public bool HooksAreSuspect;

    /// <summary>Some handler that we do not wrap runs on the alternate signal stack.</summary>
    public bool SignalStackIsShared;
}

[Flags]
internal enum CountingMode
{
    Instructions = 0,
    Branches = 1,
    Blocks = 2,
    Samples = 4,
}

internal enum StopCause
{
    None,
    UnknownInstruction,
    Interrupt,
    NotExecutable,
    SingleStep,
    HandlerReplaced,
    TooManyCloneSites,
    RestartableSequence,
    SharedSignalStack,
    Escaped,
}

internal enum CodeKind : byte
{
    /// <summary>Compiled C# that is never freed or patched.</summary>
    Managed,

    /// <summary>A library that is never unloaded.</summary>
    Native,

    /// <summary>Compiled C# whose address may be reused. It is compared with its original whenever it runs.</summary>
    FreeableManaged,

    /// <summary>Anything else. It is compared whenever it runs, and is not taken to follow any calling convention.</summary>
    Unknown,
}

internal struct CodeRange
{
    public ulong Start, End;
    public CodeKind Kind;
}

/// <summary>The translation of a run of consecutive instructions, found by its original address.</summary>
internal struct Trace
{
    public ulong Address;
    public uint Body;

    /// <summary>The entry for indirect transfers, or 0.</summary>
    public uint Landing;

    public int Next;
    public uint SourceHash;
    public ushort SourceLength;
    public CodeKind Kind;
}

/// <summary>From this offset in the cache to the next point's, how to turn the thread's state into what it would be natively.</summary>
internal struct Point
{
    /// <summary>The original instruction that comes next, or 0 if <see cref="ThreadContext.Target"/> holds it.</summary>
    public ulong Address;

    public uint Offset;

    /// <summary>The instructions of the block that have been executed.</summary>
    public byte Done;

    public byte BlockLength;

    /// <summary>The number, plus one, of the register that is in <see cref="ThreadContext.SavedRegister"/>.</summary>
    public byte Borrowed;

    public PointBits Bits;
}

[Flags]
internal enum PointBits : byte
{
    None = 0,
    InstructionsAdded = 1,
    BranchAdded = 2,
    BlockAdded = 4,
    FlagsSaved = 8,
    R11Saved = 16,

    /// <summary>The top of the stack holds a word that natively would not be there.</summary>
    ExtraWord = 32,

    /// <summary>The original code is being compared, so a fault means that it has been unmapped.</summary>
    InGuard = 64,
}

internal enum ExitKind
{
    Resume,
    LookupMiss,
    Link,
    Stale,
    SystemCall,
    InterruptReturn,
    Sample,
}

/// <summary>Lies in the cold part of the cache, after the exit that names it.</summary>
internal struct ExitRecord
{
    public ulong Address;
    public ExitKind Kind;

    /// <summary>The offset of the branch displacement to be pointed at the translation.</summary>
    public uint Link;
}

/// <summary>The second half of a call, which is written after the end of its trace.</summary>
internal struct PendingCall
{
    public ulong ReturnAddress;

    /// <summary>0 for an indirect call.</summary>
    public ulong Callee;

    public uint Link;

    /// <summary>The point just before the call.</summary>
    public int Before;
}

/// <summary>How often a run of instructions was executed. A correction after a signal may make it negative.</summary>
internal struct BlockCount
{
    public ulong Address;
    public long Executions;
    public int Instructions;
}

/// <summary>What the dispatch stub saves of the program, ending in the frame that <c>iretq</c> resumes it from.</summary>
internal struct Registers
{
    public ulong Rax, Rcx, Rdx, Rbx, Unused, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15;
    public ulong Rip, Cs, Flags, Rsp, Ss;
}

/// <summary>The bounds of a thread's code cache. When any part is full, all of it is emptied.</summary>
internal static class Limits
{
    public const uint StubBytes = 2048, CloneBytes = 2048, HotStart = StubBytes + CloneBytes, ColdStart = 16 << 20, CodeBytes = 24 << 20;
    public const int Constants = 256 << 10, Traces = 192 << 10, Points = 2 << 20, Profile = 1 << 20, Ranges = 4096;
    public const int BucketBits = 14, Buckets = 1 << BucketBits, Returns = 1 << 16, TraceHeads = 1 << 15;
    public const int StackBytes = 256 << 10, MapsBytes = 16 << 10, PageCopyBytes = 4096, HeaderCopyBytes = 64;
    public const int TraceInstructions = 64, TraceBytes = 384, TraceCalls = 8;

    /// <summary>More than the longest trace takes of code bytes, points or constants.</summary>
    public const int Headroom = 32 << 10;
}
