using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

internal enum CodeKind : byte
{
    /// <summary>Compiled C# that is never freed.</summary>
    Managed,

    /// <summary>A library that is never unloaded.</summary>
    Native,

    /// <summary>
    /// Any other library of the dynamic loader, which says when it unloads one. It may not follow the calling convention.
    /// </summary>
    Library,

    /// <summary>Compiled C# whose address may be reused. It is guarded.</summary>
    FreeableManaged,

    /// <summary>The runtime's other generated code, such as its stubs and the write barrier. It is guarded.</summary>
    Stub,

    /// <summary>Anything else. It is guarded, and is not assumed to follow any calling convention.</summary>
    Unknown,
}

internal struct CodeRange
{
    public ulong Start, End;
    public CodeKind Kind;
}

/// <summary>What a thread knows of the process's code, and its buffers for finding out more.</summary>
internal unsafe struct AddressSpace
{
    public CodeRange* PermanentRanges, OtherRanges;
    public int PermanentRangeCount, OtherRangeCount;

    /// <summary>The <see cref="ProcessContext.LoaderChanges"/> since which the libraries among the permanent ranges were found.</summary>
    public int LoaderChanges;

    public CodeRange Found, LastMethod;
    public byte* MapsBuffer, PageCopy, HeaderCopy;
}

/// <summary>
/// Decides whether the code at an address can change. Code that is not known to be permanent is guarded: it is compared with its
/// original each time it runs. So the write barrier, the runtime's stubs and generated code need no special case.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class CodeClassifier
{
    private const ulong PageSize = 4096, PageMask = ~(PageSize - 1);
    private const ulong LongestScan = 64 << 10;

    /// <summary>Describes the code that is about to run in <see cref="AddressSpace.Found"/>. False if it cannot be executed.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool Classify(ThreadContext* context, ulong address)
    {
        CodeRange* found = &context->Space.Found;
        if (!FindRange(context, address))
            return false;

        ulong pageEnd = (address & PageMask) + PageSize;
        if (found->Kind < CodeKind.FreeableManaged && !PatchWatch.Trust(context->Process, address))
            found->Kind = CodeKind.Unknown;
        if (found->Kind < CodeKind.FreeableManaged && found->End > pageEnd && address + Limits.TraceBytes > pageEnd
            && !PatchWatch.Trust(context->Process, pageEnd))
        {
            found->End = pageEnd;
        }

        // An instruction may cross the end of its range, since mprotect splits a mapping at any page.
        if (found->Kind < CodeKind.Stub && !Straddles(context, address, found->End - address))
            return true;

        // The next page is safe to read only if the CPU is about to: otherwise another thread may unmap it meanwhile.
        if (Straddles(context, address, pageEnd - address) && SystemCalls.IsReadable(context->Process, pageEnd))
            pageEnd += Decoder.MaxLength;
        Set(found, address, pageEnd, found->Kind == CodeKind.Stub ? CodeKind.Stub : CodeKind.Unknown);
        return true;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool FindRange(ThreadContext* context, ulong address)
    {
        AddressSpace* space = &context->Space;
        if (space->LoaderChanges != context->Process->LoaderChanges)
            ForgetLibraries(context);
        if (Take(context, &space->LastMethod, 1, address) || Take(context, space->PermanentRanges, space->PermanentRangeCount, address))
            return true;
        if (!SystemCalls.IsReadable(context->Process, address))
            return false;

        // The runtime commits its code heaps page by page, so a method often lies a little past the mapping last seen.
        ulong floor = address & PageMask;
        bool isMapped = false;
        for (int i = 0; i < space->OtherRangeCount && space->OtherRanges[i].Start <= address; i++)
        {
            isMapped = address < space->OtherRanges[i].End;
            if (address < space->OtherRanges[i].End + LongestScan)
                floor = space->OtherRanges[i].Start;
        }

        if (FindMethod(context, address, floor))
            return true;

        if (!isMapped && MapsReader.Read(context, address))
        {
            if (Take(context, space->PermanentRanges, space->PermanentRangeCount, address))
                return true;
            if (!Take(context, space->OtherRanges, space->OtherRangeCount, address))
                return false;
            if (FindMethod(context, address, space->Found.Start))
                return true;
        }

        if (!Take(context, space->OtherRanges, space->OtherRangeCount, address))
            space->Found.Kind = CodeKind.Unknown;
        return true;
    }

    /// <summary>The other ranges go too, as a new library may lie where one of them was.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void ForgetLibraries(ThreadContext* context)
    {
        AddressSpace* space = &context->Space;
        space->LoaderChanges = context->Process->LoaderChanges;
        CodeRange* kept = space->PermanentRanges;
        for (CodeRange* range = kept; range < space->PermanentRanges + space->PermanentRangeCount; range++)
        {
            if (range->Kind != CodeKind.Library)
                Set(kept++, range->Start, range->End, range->Kind);
        }

        space->PermanentRangeCount = (int)(kept - space->PermanentRanges);
        space->OtherRangeCount = 0;
    }

    /// <summary>
    /// Whether an instruction takes the address of a <c>struct rseq_cs</c> for the code just after it. The kernel restarts such a
    /// sequence only at its own address, so a copy would lose its atomicity.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool BeginsRestartableSequence(ThreadContext* context, Instruction* instruction, ulong next)
    {
        const ulong Alignment = 32, Nearby = 256;
        ulong descriptor = next + (ulong)(long)instruction->Displacement;
        return instruction->IsLoadAddress && instruction->IsRipRelative && context->Space.Found.Kind != CodeKind.Managed
            && descriptor % Alignment == 0 && SystemCalls.IsReadable(context->Process, descriptor) && *(uint*)descriptor == 0
            && ((ulong*)descriptor)[1] - next < Nearby;
    }

    /// <summary>Whether code that the thread has run is in the runtime or in a library that it links.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool IsRuntimeLibrary(ThreadContext* context, ulong address) =>
        Take(context, context->Space.PermanentRanges, context->Space.PermanentRangeCount, address)
        && context->Space.Found.Kind == CodeKind.Native;

    [MethodImpl(Anywhere.Compiled)]
    public static void Set(CodeRange* range, ulong start, ulong end, CodeKind kind)
    {
        range->Start = start;
        range->End = end;
        range->Kind = kind;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool Straddles(ThreadContext* context, ulong address, ulong left)
    {
        if (left >= Decoder.MaxLength)
            return false;
        for (ulong i = 0; i < left; i++)
            context->Draft.Source[i] = ((byte*)address)[i];
        Instruction* instruction = context->Draft.Decoded;
        return !Decoder.Decode(context->Process->Shapes, context->Draft.Source, instruction) || instruction->Length > left;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool Take(ThreadContext* context, CodeRange* ranges, int count, ulong address)
    {
        for (CodeRange* range = ranges; range < ranges + count; range++)
        {
            if (range->Start <= address && address < range->End)
            {
                Set(&context->Space.Found, range->Start, range->End, range->Kind);
                return true;
            }
        }

        return false;
    }

    /// <summary>Scans backwards for the start of a jitted method. The word before it is a pointer to its header.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool FindMethod(ThreadContext* context, ulong address, ulong floor)
    {
        const ulong FarthestHeader = 16UL << 30;
        ulong page = address & PageMask;
        var contents = (byte*)page;
        for (ulong start = address & ~7UL; start >= floor + 8 && address - start < LongestScan; start -= 8)
        {
            if (start - 8 < page && !SystemCalls.TryCopy(context->Process, contents = context->Space.PageCopy, page -= PageSize, PageSize))
                return false;

            ulong header = *(ulong*)(contents + (start - 8 - page));
            if ((header & 7) != 0 || header - start + FarthestHeader > 2 * FarthestHeader || !ReadHeader(context, start, header))
                continue;
            if (address >= context->Space.Found.End)
                return false;
            if (context->Space.Found.Kind == CodeKind.Managed)
                Set(&context->Space.LastMethod, start, context->Space.Found.End, CodeKind.Managed);
            return true;
        }

        return false;
    }

    /// <summary>
    /// A header has four pointers, of which the GC information and the method are never null, then a count, and for each of
    /// the method's parts its start, its end and its unwind data, as offsets from the start of the code heap.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool ReadHeader(ThreadContext* context, ulong start, ulong header)
    {
        const uint LongestMethod = 1 << 24, MostParts = 256;
        const ulong PartsAt = 36, PartSize = 12;
        byte* copy = context->Space.HeaderCopy;
        if (!SystemCalls.TryCopy(context->Process, copy, header, PartsAt + PartSize))
            return false;
        uint parts = *(uint*)(copy + 32);
        if (((ulong*)copy)[2] == 0 || ((ulong*)copy)[3] == 0 || parts - 1 >= MostParts)
            return false;

        uint* first = (uint*)(copy + PartsAt), last = parts > 1 ? first + 3 : first;
        if (parts > 1 && !SystemCalls.TryCopy(context->Process, last, header + PartsAt + (parts - 1) * PartSize, PartSize))
            return false;

        ulong heap = start - first[0], unwindData = heap + last[2];
        if ((heap & 7) != 0 || first[1] <= first[0] || last[1] < first[1] || last[2] < last[1] || last[2] - first[0] > LongestMethod)
            return false;
        byte unwindVersion = 0;
        if (!SystemCalls.TryCopy(context->Process, &unwindVersion, unwindData, 1) || (unwindVersion & 7) != 1)
            return false;

        // A dynamic method's header follows its code, to be freed with it.
        ProcessContext* process = context->Process;
        ulong* knownHeap = process->PermanentHeaps + (heap >> 16) % ProcessContext.HeapSlots;
        bool isPermanent = process->CollectibleFlag != 0 && !(header > start && header < unwindData + PageSize)
            && (!process->HasCollectibleAssembly || *knownHeap == heap || IsOfPermanentType(process, ((ulong*)copy)[3]));
        if (isPermanent)
            *knownHeap = heap;
        Set(&context->Space.Found, start, heap + last[1], isPermanent ? CodeKind.Managed : CodeKind.FreeableManaged);
        return true;
    }

    /// <summary>
    /// Whether a <c>MethodDesc</c> is that of a plain method of a type that cannot be unloaded. It lies in a chunk, after a header that
    /// points to the type. A generic method may be collectible through its own type arguments, so only its heap can clear it.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool IsOfPermanentType(ProcessContext* process, ulong method)
    {
        const ulong ChunkHeader = 24, Alignment = 8, Classification = 7UL << 48;
        ulong start = 0, type = 0, flags = 0;
        return SystemCalls.TryCopy(process, &start, method, sizeof(ulong)) && (start & Classification) == 0
            && SystemCalls.TryCopy(process, &type, method - ChunkHeader - (byte)(start >> 16) * Alignment, sizeof(ulong))
            && SystemCalls.TryCopy(process, &flags, type, sizeof(uint)) && (flags & process->CollectibleFlag) == 0;
    }
}
