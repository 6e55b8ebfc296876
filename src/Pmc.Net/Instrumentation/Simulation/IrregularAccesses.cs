using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Replays the accesses whose number or size is known only when they run.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class IrregularAccesses
{
    /// <summary>Returns the last access that it dealt with, as both of a <c>rep</c> instruction's are replayed together.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static RecordedEvent* Replay(MemoryModel* memory, byte* record, RecordedEvent* access, RecordedEvent* end)
    {
        if (access->Shape != AccessShape.Repeated)
        {
            ReplayLanes(memory, record + access->WordAt, access);
            return access;
        }

        RecordedEvent* last = access + 1 < end && access[1].Step == access->Step ? access + 1 : access;
        ReplayRepeat(memory, record, access, last);
        return last;
    }

    /// <summary>A masked move is one access, from its first element to its last. Each element of a gather is one.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void ReplayLanes(MemoryModel* memory, byte* words, RecordedEvent* access)
    {
        ulong start = *(ulong*)words + (ulong)access->Offset;
        byte* mask = words + RecordedEvent.MaskAt, indices = words + RecordedEvent.IndicesAt;
        int size = access->Size, first = -1, last = 0;
        long* count = memory->Totals + (int)(access->Use == MemoryUse.Store ? Counter.Stores : Counter.Loads);
        for (int lane = 0; lane < 1 << (access->Lanes & 7); lane++)
        {
            if ((access->Lanes >= 0x80 ? mask[lane >> 3] >> (lane & 7) & 1 : mask[lane * size + size - 1] >> 7) == 0)
                continue;

            first = first < 0 ? lane : first;
            last = lane;
            if (access->Shape == AccessShape.Masked)
                continue;

            long index = access->Shape == AccessShape.DwordIndexed ? ((int*)indices)[lane] : ((long*)indices)[lane];
            MemoryModel.Touch(memory, start + (ulong)(index << (access->Lanes >> 3 & 3)), size, access->Use);
            memory->Totals[(int)Counter.Cycles] += Weights.GatheredElement;
            ++*count;
        }

        if (access->Shape == AccessShape.Masked && first >= 0)
        {
            MemoryModel.Touch(memory, start + (ulong)(first * size), (last - first + 1) * size, access->Use);
            ++*count;
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void ReplayRepeat(MemoryModel* memory, byte* record, RecordedEvent* first, RecordedEvent* last)
    {
        // The first access is through RSI or RDI, and its lanes say which.
        long* before = (long*)(record + first->WordAt) - first->Lanes, after = before + RecordedEvent.RepeatBytes / sizeof(long);
        long elements = before[2] - after[2], size = first->Size;
        long step = after[0] + after[1] < before[0] + before[1] ? -size : size;
        if (elements <= 0 || elements * step != after[first->Lanes] - before[first->Lanes])
            return;

        memory->Totals[(int)Counter.Cycles] +=
            elements * (last->Use == MemoryUse.Store ? size * Weights.RepeatedByte : Weights.RepeatedElement);
        for (RecordedEvent* access = first; access <= last; access++)
            memory->Totals[(int)(access->Use == MemoryUse.Store ? Counter.Stores : Counter.Loads)] += elements;

        // Further elements in the same lines change nothing, unless the two lines can evict each other.
        bool skips = first == last || memory->Data.Ways > 1;
        for (long done = 0, alike; done < elements; done += alike)
        {
            alike = skips ? MemoryModel.LineBytes : 1;
            for (RecordedEvent* access = first; access <= last; access++)
            {
                long address = *(long*)(record + access->WordAt) + access->Offset + done * step;
                long within = address & MemoryModel.LineBytes - 1;
                MemoryModel.Touch(memory, (ulong)address, (int)size, access->Use);
                long inLine = within + size > MemoryModel.LineBytes ? 1
                    : step > 0 ? (MemoryModel.LineBytes - within) / size : within / size + 1;
                alike = inLine < alike ? inLine : alike;
            }
        }
    }
}
