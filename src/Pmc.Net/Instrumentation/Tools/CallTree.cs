using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>How a <see cref="CallContext"/> was entered.</summary>
internal enum Entrance : byte
{
    /// <summary>Its frame was on the stack before the profile began.</summary>
    Root,
    Call,

    /// <summary>A jump that reuses its caller's frame.</summary>
    TailCall,

    /// <summary>A fault, whose handler runs in it.</summary>
    Fault,

    /// <summary>A call for which there was no room. Such calls share two contexts, and only their totals are kept apart.</summary>
    Folded,

    /// <summary>The thread ran a region of its own, in another code cache. It has only a total, and no context.</summary>
    Guest,
}

/// <summary>One chain of calls. A recursive call gets a new context, so each is on the stack at most once.</summary>
[StructLayout(LayoutKind.Sequential, Size = CallTree.ContextBytes)]
internal unsafe struct CallContext
{
    /// <summary>The frame has ended once the stack pointer is at or above this address. It is 0 on the alternate signal stack.</summary>
    public ulong Limit;

    /// <summary>The context to which translated code may return by itself, or null if it must ask the dispatcher.</summary>
    public CallContext* Outer;

    public CallContext* Parent;

    /// <summary>The address of the instruction that entered it.</summary>
    public ulong Site;

    /// <summary>Stands in for <see cref="Limit"/> on the alternate signal stack.</summary>
    public ulong SignalStackLimit;

    public Entrance Entrance;
    public bool IsOnSignalStack;

    /// <summary>It or one of its callers is on the alternate signal stack.</summary>
    public bool IsInHandler;

    /// <summary>How many of the last calls in its chain were made by the runtime's own libraries.</summary>
    public int RuntimeDepth;
}

internal enum RecordKind
{
    /// <summary>A block that translated code counts by itself.</summary>
    Block,

    /// <summary>A block that the dispatcher counts, since it has more to do there.</summary>
    SlowBlock,

    /// <summary>The part of a block by which a signal made its count wrong.</summary>
    Correction,

    /// <summary>A way into another context. Its length is twice the <see cref="Entrance"/>, plus one on the signal stack.</summary>
    Edge,

    /// <summary>
    /// An amount of the tree's simulated event. It is what so many instructions always cost, or for a length of 0, what one
    /// instruction's misses cost.
    /// </summary>
    Charge,
}

/// <summary>What a block's last instruction means for the stack.</summary>
internal enum Ending
{
    Plain, Call, Jump, Return,
}

/// <summary>A block or an edge within one context.</summary>
internal unsafe struct CallRecord
{
    public const int EndingShift = 51, LengthShift = 53, KindShift = 61;
    public const ulong AddressMask = (1UL << EndingShift) - 1;

    public CallRecord* Next;

    /// <summary>The address, the <see cref="Ending"/>, the number of instructions and the <see cref="RecordKind"/>.</summary>
    public ulong Key;

    /// <summary>A block's executions, or the instructions behind an edge that has no context of its own.</summary>
    public long Count;

    /// <summary>Where it leads. From a root, an edge of the kind <see cref="Entrance.Root"/> leads to the caller.</summary>
    public CallContext* Target;
}

/// <summary>
/// A calling-context tree with the executions of each block in each context. This header begins one mapping that holds all of it.
/// </summary>
/// <remarks>
/// Records are in one hash table. A record's bucket is its context's number times eight, plus some bits of its address. So two records
/// with the same key in one bucket must be of the same context, and translated code needs to compare only the key.
/// </remarks>
[ExcludeFromCodeCoverage]
internal unsafe struct CallTree
{
    public const int MaxContexts = 1 << 18, MaxRecords = 1 << 23, ContextBytes = 64, BucketsOfAddresses = 1 << 12;

    /// <summary>
    /// The JIT alone could use up all contexts. So past this many, calls are folded if they are deeper than this within the runtime.
    /// </summary>
    public const int ContextsForRuntime = 1 << 15, DeepestInRuntime = 12;

    /// <summary>The distance in bytes from a context to its first bucket.</summary>
    public const int BucketsAt = MaxContexts * ContextBytes;

    public const int Bytes = RecordsAt + MaxRecords * 32;

    private const int ContextsAt = 256, RecordsAt = ContextsAt + 2 * BucketsAt + BucketsOfAddresses * sizeof(ulong);

    /// <summary>The first three contexts: where the profile begins, an outermost folded call, and all calls below that.</summary>
    public CallContext* Origin, Folded, BelowFolded;

    public CallRecord* Records;
    public int ContextCount, RecordCount;

    /// <summary>If this is a simulated counter, the tree also has its charges.</summary>
    public Counter Event;

    /// <summary>A thread may still write to it.</summary>
    public volatile bool IsInUse;

    /// <summary>There was no room for a record, so the counts are wrong.</summary>
    public bool IsFull;

    /// <summary>During a folded call, its edge, and the thread's count of instructions at its start.</summary>
    public CallRecord* Fold;

    public long FoldStart;

    /// <summary>The edge of the folded call in which the thread stopped recording, or null.</summary>
    public CallRecord* LastFold;

    /// <summary>The alternate signal stack, and the stack pointer from which the thread last went there.</summary>
    public ulong SignalStack, SignalStackSize, Interrupted;

    /// <summary>Null if the memory is refused.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static CallTree* Create(ProcessContext* process, Counter profiled)
    {
        long mapped = SystemCalls.MapSparse(process, Bytes);
        if (mapped < 0)
            return null;

        var tree = (CallTree*)mapped;
        tree->Origin = (CallContext*)(mapped + ContextsAt);
        tree->Folded = tree->Origin + 1;
        tree->BelowFolded = tree->Origin + 2;
        tree->Records = (CallRecord*)(mapped + RecordsAt);
        tree->ContextCount = 3;
        tree->Event = profiled;
        tree->Origin->Limit = ulong.MaxValue;
        tree->Folded->Entrance = tree->BelowFolded->Entrance = Entrance.Folded;
        tree->BelowFolded->Parent = tree->BelowFolded->Outer = tree->Folded;
        return tree;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static ulong KeyOf(RecordKind kind, ulong address, int length, Ending ending = Ending.Plain) =>
        address & CallRecord.AddressMask | (ulong)ending << CallRecord.EndingShift | (ulong)(uint)length << CallRecord.LengthShift
        | (ulong)kind << CallRecord.KindShift;

    /// <summary>The distance in bytes from a context to the bucket of a key.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static int BucketOf(ulong key) => BucketsAt + (int)(key >> 3 & (BucketsOfAddresses - 1)) * sizeof(ulong);

    [MethodImpl(Anywhere.Compiled)]
    public static CallRecord* Find(CallContext* context, ulong key)
    {
        CallRecord* record = *(CallRecord**)((byte*)context + BucketOf(key));
        while (record != null && record->Key != key)
            record = record->Next;
        return record;
    }

    /// <summary>Finds a record, or adds it. Once there is no room, it returns one that belongs to no context.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static CallRecord* Get(CallTree* tree, CallContext* context, ulong key)
    {
        CallRecord* record = Find(context, key);
        if (record != null)
            return record;

        record = tree->Records + tree->RecordCount;
        record->Target = null;
        if (tree->IsFull |= tree->RecordCount == MaxRecords - 1)
            return record;

        // The record is linked last, since another thread may be reading the tree.
        var bucket = (CallRecord**)((byte*)context + BucketOf(key));
        tree->RecordCount++;
        record->Key = key;
        record->Next = *bucket;
        *bucket = record;
        return record;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static CallRecord* EdgeOf(CallTree* tree, CallContext* context, Entrance entrance, ulong site, bool isOnSignalStack = false) =>
        Get(tree, context, KeyOf(RecordKind.Edge, site, 2 * (int)entrance + (isOnSignalStack ? 1 : 0)));

    /// <summary>The context that an instruction leads to, or null if there is no room for a new one.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static CallContext* Follow(
        CallTree* tree, CallContext* from, Entrance entrance, ulong site, bool isOnSignalStack = false, bool isInRuntime = false)
    {
        // Half of the records are kept for the blocks that the existing contexts have yet to run.
        CallRecord* edge = EdgeOf(tree, from, entrance, site, isOnSignalStack);
        int limit = isInRuntime && from->RuntimeDepth >= DeepestInRuntime ? ContextsForRuntime : MaxContexts;
        if (edge->Target != null || tree->ContextCount >= limit || tree->RecordCount >= MaxRecords / 2)
            return edge->Target;

        CallContext* added = tree->Origin + tree->ContextCount++;
        added->Entrance = entrance;
        added->Site = site;
        added->RuntimeDepth = isInRuntime ? from->RuntimeDepth + 1 : entrance == Entrance.TailCall ? from->RuntimeDepth : 0;
        added->IsOnSignalStack = isOnSignalStack;
        added->IsInHandler = isOnSignalStack || from->IsInHandler;
        if (entrance == Entrance.Root)
            added->Limit = ulong.MaxValue;
        else
            added->Parent = from;
        added->Outer = isOnSignalStack || from->IsOnSignalStack ? null : added->Parent;
        return edge->Target = added;
    }
}
