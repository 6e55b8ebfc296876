using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What all threads share.</summary>
internal unsafe struct ProcessContext
{
    public const int MaxHooks = 64, HookSize = 16, HookBytes = MaxHooks * HookSize, HeapSlots = 251;

    public int Id;

    /// <summary>Strings in native memory: <see cref="Decoder.Shapes"/>, two paths, and the name of a code cache's file.</summary>
    public byte* Shapes, ProgramPath, MapsPath, CacheName;

    /// <summary>How the path of the runtime's own executable memory begins, while that is mapped twice.</summary>
    public byte* RuntimeCodeName;

    /// <summary>How the names of libraries that are never unloaded begin, each ended by a null, and then another null.</summary>
    public byte* PermanentNames;

    /// <summary><see cref="Instrumentation.OpcodeFacts.Table"/>, or null until a thread is first simulated.</summary>
    public OpcodeFact* OpcodeFacts;

    /// <summary>The flag of a collectible type. It is 0 on a runtime that we do not know, where all jitted code is guarded.</summary>
    public uint CollectibleFlag;

    public bool HasCollectibleAssembly;

    /// <summary>Code heaps that are never freed, by a hash of their address. A heap belongs to one loader allocator.</summary>
    public fixed ulong PermanentHeaps[HeapSlots];

    /// <summary>
    /// The dynamic loader's <c>r_debug</c>, and the page that its hook passes to <c>mprotect</c>. Both are 0 without a hook.
    /// </summary>
    public ulong LoaderState, LoaderHook;

    /// <summary>How often the loader has changed its libraries, and whether any thread has ever translated one unguarded.</summary>
    public volatile int LoaderChanges;

    public volatile bool TrustsLibrary;

    // The routines of SystemCallStubs.
    public delegate*<long, long, long, long, long, long> SystemCall, Map;
    public delegate*<long, void*, ulong, ulong, long> CopyMemory;
    public delegate*<int*, int, void> AtomicAdd;
    public delegate*<void*, long, long, long> CompareExchange;

    /// <summary>The address of our signal wrappers' entry points, and the handler that each one wraps.</summary>
    public ulong Hooks;

    public ulong* HookedHandlers;

    /// <summary>The signal with which the runtime suspends a thread.</summary>
    public int ActivationSignal;

    /// <summary>The program may have replaced a handler that we wrap.</summary>
    public bool HooksAreSuspect;

    /// <summary>Some handler that we do not wrap runs on the alternate signal stack.</summary>
    public bool SignalStackIsShared;

    /// <summary>Where the jump that we put at the start of <c>mprotect</c> leads, or 0.</summary>
    public ulong ProtectHook;

    /// <summary>The list of all contexts. One that is taken out stays mapped until the list has no readers.</summary>
    public ThreadContext* FirstThread;

    public int ThreadListReaders;
    public CodePage* Pages;
    public SignalAction ActionScratch;
    public FollowOrders Orders;
}

/// <summary>The part of a thread's context that concerns signals and system calls.</summary>
internal unsafe struct LinuxState
{
    public int ThreadId;
    public ThreadContext* NextThread;

    /// <summary>While this is set, the thread will check <see cref="ThreadContext.MustFlush"/> before it runs more code.</summary>
    public int IsInSystemCall;

    /// <summary>The number of that call, which the kernel does not tell a signal handler.</summary>
    public ulong Call;

    /// <summary>Our signal wrapper is running managed code on the alternate signal stack.</summary>
    public int IsRecoveringInPlace;

    /// <summary>It is reading the originals of its translations, so no library may be unloaded.</summary>
    public volatile bool IsInspecting;

    /// <summary>How often the thread has woken another with a futex, or yielded.</summary>
    public long Contacts;

    /// <summary>The part of the cache from which threads and processes are created.</summary>
    public X64Assembler Clones;
}

/// <summary>The kernel's <c>struct sigaction</c>.</summary>
internal struct SignalAction
{
    public const ulong Ignore = 1, TakesContext = 4, OnSignalStack = 0x08000000;

    public ulong Handler, Flags, Restorer, Mask;
}
