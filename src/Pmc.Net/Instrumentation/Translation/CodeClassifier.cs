using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>
/// Decides whether the code at an address can ever change. Whatever is not positively known to be permanent is compared with
/// its original each time it runs, so the write barrier, the runtime's stubs and anyone's generated code need not be found.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class CodeClassifier
{
    private const ulong PageSize = 4096, PageMask = ~(PageSize - 1);
    private const ulong LongestScan = 64 << 10;

    /// <summary>Describes the code that is about to run in <see cref="ThreadContext.Found"/>. False if it cannot be executed.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool Classify(ThreadContext* context, ulong address)
    {
        CodeRange* found = &context->Found;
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
        if (found->Kind != CodeKind.Unknown && !Straddles(context, address, found->End - address))
            return true;

        // The next page is safe to read only if the CPU is about to: otherwise another thread may unmap it meanwhile.
        if (Straddles(context, address, pageEnd - address) && IsReadable(context->Process, pageEnd))
            pageEnd += Decoder.MaxLength;
        Set(found, address, pageEnd, CodeKind.Unknown);
        return true;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool FindRange(ThreadContext* context, ulong address)
    {
        CodeRange* last = &context->LastMethod;
        if (Take(context, last, 1, address) || Take(context, context->PermanentRanges, context->PermanentRangeCount, address))
            return true;
        if (!IsReadable(context->Process, address))
            return false;

        // The runtime commits its code heaps page by page, so a method often lies a little past the mapping last seen.
        ulong floor = address & PageMask;
        bool isMapped = false;
        for (int i = 0; i < context->OtherRangeCount && context->OtherRanges[i].Start <= address; i++)
        {
            isMapped = address < context->OtherRanges[i].End;
            if (address < context->OtherRanges[i].End + LongestScan)
                floor = context->OtherRanges[i].Start;
        }

        if (FindMethod(context, address, floor))
            return true;

        if (!isMapped && MapsReader.Read(context, address))
        {
            if (Take(context, context->PermanentRanges, context->PermanentRangeCount, address))
                return true;
            if (!Take(context, context->OtherRanges, context->OtherRangeCount, address))
                return false;
            if (FindMethod(context, address, context->Found.Start))
                return true;
        }

        context->Found.Kind = CodeKind.Unknown;
        return true;
    }

    /// <summary>
    /// Whether an instruction takes the address of a <c>struct rseq_cs</c> for the code just after it. The kernel restarts such a
    /// sequence only at its own address, so a copy would lose its atomicity.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool BeginsRestartableSequence(ThreadContext* context, Instruction* instruction, ulong next)
    {
        const byte LoadAddress = 0x8D;
        const ulong Alignment = 32, Nearby = 256;
        ulong descriptor = next + (ulong)(long)instruction->Displacement;
        return instruction->Opcode == LoadAddress && instruction->IsRipRelative && context->Found.Kind != CodeKind.Managed
            && descriptor % Alignment == 0 && IsReadable(context->Process, descriptor) && *(uint*)descriptor == 0
            && ((ulong*)descriptor)[1] - next < Nearby;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Set(CodeRange* range, ulong start, ulong end, CodeKind kind)
    {
        range->Start = start;
        range->End = end;
        range->Kind = kind;
    }

    /// <summary>
    /// The kernel copies a signal mask before it looks at the operation, so an invalid one tests the address and changes nothing.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool IsReadable(ProcessContext* process, ulong address)
    {
        const long SetSignalMask = 14, InvalidArgument = -22;
        return address >= PageSize && process->SystemCall(SetSignalMask, -1, (long)(address & ~7UL), 0, 8) == InvalidArgument;
    }

    /// <summary>
    /// Has the kernel copy memory that the running code does not own, and that may be unmapped between a test and a read.
    /// Where a filter refuses the call, no method is recognised, so all of them are guarded.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool TryCopy(ThreadContext* context, void* destination, ulong source, ulong length) =>
        context->Process->CopyMemory(context->Process->Id, destination, source, length) == (long)length;

    [MethodImpl(Anywhere.Compiled)]
    private static bool Straddles(ThreadContext* context, ulong address, ulong left)
    {
        if (left >= Decoder.MaxLength)
            return false;
        for (ulong i = 0; i < left; i++)
            context->Source[i] = ((byte*)address)[i];
        return !Decoder.Decode(context->Process->Shapes, context->Source, context->Decoded) || context->Decoded->Length > left;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool Take(ThreadContext* context, CodeRange* ranges, int count, ulong address)
    {
        for (CodeRange* range = ranges; range < ranges + count; range++)
        {
            if (range->Start <= address && address < range->End)
            {
                Set(&context->Found, range->Start, range->End, range->Kind);
                return true;
            }
        }

        return false;
    }

    /// <summary>Looks back for the word that precedes each method that the JIT wrote: a pointer to its header.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool FindMethod(ThreadContext* context, ulong address, ulong floor)
    {
        const ulong FarthestHeader = 16UL << 30;
        ulong page = address & PageMask;
        var contents = (byte*)page;
        for (ulong start = address & ~7UL; start >= floor + 8 && address - start < LongestScan; start -= 8)
        {
            if (start - 8 < page && !TryCopy(context, contents = context->PageCopy, page -= PageSize, PageSize))
                return false;

            ulong header = *(ulong*)(contents + (start - 8 - page));
            if ((header & 7) != 0 || header - start + FarthestHeader > 2 * FarthestHeader || !ReadHeader(context, start, header))
                continue;
            if (address >= context->Found.End)
                return false;
            if (context->Found.Kind == CodeKind.Managed)
                Set(&context->LastMethod, start, context->Found.End, CodeKind.Managed);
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
        byte* copy = context->HeaderCopy;
        if (!TryCopy(context, copy, header, PartsAt + PartSize))
            return false;
        uint parts = *(uint*)(copy + 32);
        if (((ulong*)copy)[2] == 0 || ((ulong*)copy)[3] == 0 || parts - 1 >= MostParts)
            return false;

        uint* first = (uint*)(copy + PartsAt), last = parts > 1 ? first + 3 : first;
        if (parts > 1 && !TryCopy(context, last, header + PartsAt + (parts - 1) * PartSize, PartSize))
            return false;

        ulong heap = start - first[0], unwindData = heap + last[2];
        if ((heap & 7) != 0 || first[1] <= first[0] || last[1] < first[1] || last[2] < last[1] || last[2] - first[0] > LongestMethod)
            return false;
        byte unwindVersion = 0;
        if (!TryCopy(context, &unwindVersion, unwindData, 1) || (unwindVersion & 7) != 1)
            return false;

        // A dynamic method's header follows its code, to be freed with it.
        bool freeable = context->Process->MethodsMayBeFreed || (header > start && header < unwindData + PageSize);
        Set(&context->Found, start, heap + last[1], freeable ? CodeKind.FreeableManaged : CodeKind.Managed);
        return true;
    }
}
