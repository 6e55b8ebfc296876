using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>One line of a first-level cache.</summary>
internal struct Way
{
    public ulong Start, LastUse;
}

/// <summary>
/// One cache. The first level holds <see cref="Way"/>s, and the others hold each set's lines from the most recently used.
/// </summary>
internal unsafe struct CacheLevel
{
    public void* Lines;
    public uint SetMask;
    public int Ways;
}

/// <summary>A run of misses at nearby addresses, which a prefetcher follows.</summary>
internal struct MissStream
{
    public long Line, Stride;
}

/// <summary>One thread's caches and prefetcher.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct MemoryModel
{
    public const int LineBits = 6, LineBytes = 1 << LineBits, Streams = 16, LongestStride = 16;
    public const int MostPages = 1 << 17, MostCodeLines = 1 << 16;

    /// <summary>So much below and above the stack pointer at the first region's start is taken to be the stack.</summary>
    public const long StackBelow = 1 << 20, StackAbove = 64 << 10;

    /// <summary>The lines to which the stack and the code are moved. No program has addresses there.</summary>
    public const long StackLines = 1L << 52, CodeLines = 1L << 53;

    private const int LinesInPageBits = 6, RecentPages = 512;
    private const ulong Empty = 1UL << 63;

    /// <summary>
    /// The ways of both first-level caches, after one that stays empty. The hints say, by a line's low bits, at which word of this array
    /// it was last seen. That makes a hit one comparison, however long ago the line was used.
    /// </summary>
    public Way* Ways;

    public ushort* Hints;
    public ulong Now;
    public CacheLevel Data, Code, Second, Last;
    public MissStream* RecentStreams;
    public FirstTouch Pages, CodeNumbers;

    /// <summary>A small cache in front of <see cref="Pages"/>.</summary>
    public ulong* Recent;

    /// <summary>The line of the stack pointer at the first region's start, or 0.</summary>
    public long StackLine;

    /// <summary>The thread's counters, by <see cref="Counter"/>.</summary>
    public long* Totals;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void LayOut(MemoryModel* memory, byte** free)
    {
        memory->Ways = (Way*)CacheMemory.Take(free, (2 * SimulationOptions.LargestL1 / LineBytes + 1) * sizeof(Way));
        memory->Hints = (ushort*)CacheMemory.Take(free, (ushort.MaxValue + 1) * sizeof(ushort));
        memory->Second.Lines = CacheMemory.Take(free, SimulationOptions.LargestL2 / LineBytes * sizeof(uint));
        memory->Last.Lines = CacheMemory.Take(free, SimulationOptions.LargestLastLevel / LineBytes * sizeof(uint));
        memory->RecentStreams = (MissStream*)CacheMemory.Take(free, Streams * sizeof(MissStream));
        memory->Recent = (ulong*)CacheMemory.Take(free, RecentPages * sizeof(ulong));
        FirstTouch.LayOut(&memory->Pages, free, MostPages);
        FirstTouch.LayOut(&memory->CodeNumbers, free, MostCodeLines);
    }

    /// <summary>Empties the caches, and gives them the geometry in a <see cref="SimulationOptions.Shape"/>.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Reset(MemoryModel* memory, ulong shape)
    {
        ForgetPages(memory);
        FirstTouch.Clear(&memory->CodeNumbers);

        // Old hints may still lead to the ways of a larger cache.
        long before = LinesOf(&memory->Data) + LinesOf(&memory->Code);
        for (CacheLevel* level = &memory->Data; level <= &memory->Last; level++, shape >>= 16)
        {
            level->Ways = (byte)shape;
            level->SetMask = (1u << (byte)(shape >> 8)) - 1;
        }

        memory->Data.Lines = memory->Ways + 1;
        memory->Code.Lines = memory->Ways + 1 + LinesOf(&memory->Data);
        Way* end = (Way*)memory->Code.Lines + LinesOf(&memory->Code);
        for (Way* way = memory->Ways; way < end || way <= memory->Ways + before; way++)
        {
            way->Start = Empty;
            way->LastUse = 0;
        }

        for (int i = 0; i < Streams; i++)
            memory->RecentStreams[i].Line = -2 * LongestStride;
        memory->StackLine = 0;
    }

    /// <summary>The address in the model of a line of code. Code is laid out downwards from 0.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static ulong PlaceCode(MemoryModel* memory, RecordedEvent* fetch) =>
        (ulong)(-(long)FirstTouch.NumberOf(&memory->CodeNumbers, fetch) << LineBits);

    [MethodImpl(Anywhere.Compiled)]
    public static void Touch(MemoryModel* memory, ulong address, int size, MemoryUse use)
    {
        ulong start = address & ~(ulong)(LineBytes - 1);
        for (int left = size + (int)(address - start); left > 0; left -= LineBytes, start += LineBytes)
        {
            var way = (Way*)((ulong*)memory->Ways + memory->Hints[(ushort)(start >> LineBits)]);
            if (way->Start != start)
                way = Find(memory, start, use);
            way->LastUse = ++memory->Now;
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static Way* Find(MemoryModel* memory, ulong start, MemoryUse use)
    {
        long line = (long)(start >> LineBits);
        CacheLevel* level = &memory->Data;
        if (use == MemoryUse.Fetch)
        {
            level = &memory->Code;
            line = CodeLines - ((long)start >> LineBits);
        }
        else if ((ulong)(line - memory->StackLine + StackBelow / LineBytes) < (StackBelow + StackAbove) / LineBytes)
        {
            line += StackLines - memory->StackLine;
        }

        // A use is numbered above the way's place in the set, so that the oldest is found without a branch. Two ways are taken at a
        // time, from both ends, which halves the chain of comparisons.
        const int PlaceBits = 9;
        Way* set = (Way*)level->Lines + (line & level->SetMask) * level->Ways, way = null;
        long oldest = long.MaxValue;
        for (Way* low = set, high = set + level->Ways - 1; low <= high; low++, high--)
        {
            if (low->Start == start || high->Start == start)
                way = low->Start == start ? low : high;
            long one = ((long)low->LastUse << PlaceBits) + ((byte*)low - (byte*)set);
            long other = ((long)high->LastUse << PlaceBits) + ((byte*)high - (byte*)set) - one;
            long older = one + (other & other >> 63) - oldest;
            oldest += older & older >> 63;
        }

        if (way == null)
        {
            way = (Way*)((byte*)set + (oldest & (1 << PlaceBits) - 1));
            way->Start = start;
            Miss(memory, line, use);
        }

        memory->Hints[(ushort)(start >> LineBits)] = (ushort)((ulong)way - (ulong)memory->Ways >> 3);
        return way;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Miss(MemoryModel* memory, long line, MemoryUse use)
    {
        // The low bits of a recent page's entry hold its number, in place of those that select the entry.
        ulong page = (ulong)line >> LinesInPageBits, tag = page / RecentPages * MostPages;
        ulong* recent = memory->Recent + page % RecentPages;
        if ((*recent ^ tag) - 1 >= MostPages - 1)
        {
            if (memory->Pages.Count == MostPages - 1)
                ForgetPages(memory);
            *recent = tag | (uint)FirstTouch.NumberOf(&memory->Pages, page);
        }

        uint physical = (uint)(*recent ^ tag) << LinesInPageBits | (uint)line & (1 << LinesInPageBits) - 1;
        int beyond = Use(&memory->Second, physical) ? 0 : Use(&memory->Last, physical) ? 1 : 2;

        long* totals = memory->Totals;
        totals[(int)Counter.Cycles] += use == MemoryUse.Fetch
            ? beyond == 0 ? Weights.CodeFromL2 : beyond == 1 ? Weights.CodeFromLastLevel : Weights.CodeFromMemory
            : use == MemoryUse.Prefetch || FollowsStream(memory->RecentStreams, line)
            ? beyond == 0 ? Weights.StreamFromL2 : beyond == 1 ? Weights.StreamFromLastLevel : Weights.StreamFromMemory
            : beyond == 0 ? Weights.DataFromL2 : beyond == 1 ? Weights.DataFromLastLevel : Weights.DataFromMemory;
        if (use == MemoryUse.Prefetch)
            return;

        totals[(int)Counter.LastLevelAccesses] += beyond + 1 >> 1;
        totals[(int)Counter.LastLevelMisses] += beyond >> 1;
        if (use == MemoryUse.Fetch)
        {
            totals[(int)Counter.FetchMisses]++;
            return;
        }

        // Each counter of stores follows that of loads.
        totals += use == MemoryUse.Store ? 1 : 0;
        totals[(int)Counter.LoadMisses]++;
        totals[(int)Counter.LastLevelLoads] += beyond + 1 >> 1;
        totals[(int)Counter.LastLevelLoadMisses] += beyond >> 1;
    }

    /// <summary>Makes a line the most recent of its set, and returns whether it was there.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool Use(CacheLevel* level, uint line)
    {
        uint* place = (uint*)level->Lines + (line & level->SetMask) * level->Ways, end = place + level->Ways;
        for (uint newer = line; place < end; place++)
        {
            uint here = *place;
            *place = newer;
            if (here == line)
                return true;
            newer = here;
        }

        return false;
    }

    /// <summary>Whether a line is next to a recent miss, or as far from it as that was from the one before.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool FollowsStream(MissStream* streams, long line)
    {
        long newerLine = line, newerStride = 0;
        for (MissStream* stream = streams; stream < streams + Streams; stream++)
        {
            long last = stream->Line, stride = stream->Stride, step = line - last;
            stream->Line = newerLine;
            stream->Stride = newerStride;
            if ((ulong)(step + LongestStride) <= 2 * LongestStride)
            {
                streams->Stride = step;
                return step is 1 or -1 || (step == stride && step != 0);
            }

            newerLine = last;
            newerStride = stride;
        }

        return false;
    }

    /// <summary>The outer caches know lines by their pages' numbers, so they are emptied with those.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void ForgetPages(MemoryModel* memory)
    {
        // Pages are numbered in order, so a few of them have used only the first sets.
        long setsInUse = memory->Pages.Count == 0 ? 0 : memory->Pages.Count + 1L << LinesInPageBits;
        for (CacheLevel* level = &memory->Second; level <= &memory->Last; level++)
        {
            long lines = setsInUse > level->SetMask ? LinesOf(level) : setsInUse * level->Ways;
            for (uint* line = (uint*)level->Lines, end = line + lines; line < end; line++)
                *line = 0;
        }

        for (int i = 0; i < RecentPages; i++)
            memory->Recent[i] = 0;
        FirstTouch.Clear(&memory->Pages);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static long LinesOf(CacheLevel* level) => (level->SetMask + 1L) * level->Ways;
}
