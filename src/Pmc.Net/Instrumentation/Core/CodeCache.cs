using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>The translation of a run of consecutive instructions.</summary>
internal struct Trace
{
    public ulong Address;

    /// <summary>The offset of the entry for direct branches.</summary>
    public uint Body;

    /// <summary>The offset of the entry for indirect transfers, or 0; and that of its branch to the next landing in the bucket.</summary>
    public uint Landing, LandingLink;

    public int Next;
    public uint SourceHash;
    public ushort SourceLength;
    public CodeKind Kind;

    /// <summary>Its code may read the flags that it is entered with.</summary>
    public bool NeedsFlags;
}

/// <summary>Finds traces by original address, and keeps the cache within its bounds.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class CodeCache
{
    public const uint HashFactor = 0x9E3779B1;

    [MethodImpl(Anywhere.Compiled)]
    public static Trace* Find(ThreadContext* context, ulong address)
    {
        for (int index = *HeadOf(context, address); index != 0; index = context->Traces[index].Next)
        {
            if (context->Traces[index].Address == address)
                return context->Traces + index;
        }

        return null;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static Trace* Add(ThreadContext* context, ulong address)
    {
        int* head = HeadOf(context, address);
        Trace* trace = context->Traces + ++context->TraceCount;
        trace->Address = address;
        trace->Landing = 0;
        trace->Next = *head;
        *head = context->TraceCount;
        return trace;
    }

    /// <summary>Keeps a word where translated code can reach it.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static ulong* Constant(ThreadContext* context, ulong value)
    {
        ulong* slot = context->Constants + context->ConstantCount++;
        *slot = value;
        return slot;
    }

    /// <summary>
    /// Returns whether it had to empty the cache. That is safe in the dispatcher: the stack holds only original addresses.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool MakeRoom(ThreadContext* context)
    {
        bool full = context->Hot.Position + Limits.Headroom > context->HotLimit
            || context->Cold.Position + Limits.Headroom > (context->Simulation.Model == null ? Limits.CodeBytes : ReplayCode.Start)
            || context->PointCount + Limits.Headroom > Limits.Points || context->ConstantCount + Limits.Headroom > Limits.Constants
            || (context->Simulation.RunBytes != 0 && SimulationTool.IsFull(context))
            || context->TraceCount + 2 > (IsYoung(context) ? Limits.FirstTraces : Limits.Traces);
        if (full)
        {
            Flush(context);
            context->HasGrown = true;
        }

        return full;
    }

    /// <summary>
    /// A process may have hundreds of followers that do little. Until one outgrows its first traces, it trades speed for memory.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool IsYoung(ThreadContext* context) => context->Follow.Phase != FollowerPhase.None && !context->HasGrown;

    [MethodImpl(Anywhere.Compiled)]
    public static int ReturnSlots(ThreadContext* context) => IsYoung(context) ? Limits.FirstReturns : Limits.Returns;

    [MethodImpl(Anywhere.Compiled)]
    public static void Flush(ThreadContext* context)
    {
        if (context->TraceCount != 0)
        {
            for (int i = 0, slots = HeadSlots(context); i < slots; i++)
                context->TraceHeads[i] = 0;
            for (int i = 0, slots = ReturnSlots(context); i < slots; i++)
                context->Returns[i] = 0;
            context->Flushes++;
        }

        ForgetLandings(context);
        context->Hot.Position = Limits.HotStart;
        context->Cold.Position = Limits.ColdStart;
        context->TraceCount = context->PointCount = context->ConstantCount = 0;
        if (context->Simulation.RunBytes != 0)
            SimulationTool.ForgetRuns(context);
    }

    /// <summary>Sends the next indirect call to the dispatcher. Any thread may do this at any time.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void ForgetLandings(ThreadContext* context)
    {
        for (int i = 0; i < Limits.Buckets; i++)
            context->Buckets[i] = context->X64.MissStub;
    }

    /// <summary>
    /// Whether unguarded code has changed in a way that <see cref="PatchWatch"/> misses, as by a debugger, or may be gone.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool HasPatchedSource(ThreadContext* context)
    {
        // A thread that unloads a library sets and reads these two in the opposite order.
        context->Linux.IsInspecting = true;
        bool hasChanged = context->MustFlush != 0;
        for (Trace* trace = context->Traces + context->TraceCount; trace > context->Traces && !hasChanged; trace--)
        {
            hasChanged = context->MustFlush != 0
                || (trace->Kind < CodeKind.FreeableManaged && Hash((byte*)trace->Address, trace->SourceLength) != trace->SourceHash);
        }

        context->Linux.IsInspecting = false;
        return hasChanged;
    }

    /// <summary>The point that holds at an address in the hot part.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static Point* PointAt(ThreadContext* context, ulong translated)
    {
        int low = 0, high = context->PointCount - 1;
        while (low < high)
        {
            int middle = (low + high + 1) >> 1;
            if (context->Points[middle].Offset <= translated - context->CodeAddress)
                low = middle;
            else
                high = middle - 1;
        }

        return context->Points + low;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static uint Hash(byte* bytes, int length)
    {
        ulong hash = 0;
        for (int at = 0; at < length; at += length - at >= 8 ? 8 : 1)
        {
            hash = (hash ^ (length - at >= 8 ? *(ulong*)(bytes + at) : bytes[at])) * 0x9E3779B97F4A7C15;
            hash ^= hash >> 32;
        }

        return (uint)hash;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int HeadSlots(ThreadContext* context) => IsYoung(context) ? Limits.FirstTraces : Limits.TraceHeads;

    [MethodImpl(Anywhere.Compiled)]
    private static int* HeadOf(ThreadContext* context, ulong address) =>
        context->TraceHeads + (((uint)address * HashFactor >> 16) & (HeadSlots(context) - 1));
}
