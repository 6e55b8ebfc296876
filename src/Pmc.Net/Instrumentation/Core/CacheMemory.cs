using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Maps one thread's context, tables and code cache as one range of addresses, of which only the pages in use take memory.
/// The code is mapped twice, once to write and once to run. The dispatcher does this too, for a thread that is about to be born.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class CacheMemory
{
    public const int Bytes = (int)Limits.CodeBytes + TableBytes;

    // More than LayOut takes.
    private const int TableBytes = 48 << 20;
    private const int MAP_FIXED = 0x10, Page = 4096;

    /// <summary>Returns the context, which is in the process's list, or else a negative error number.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static long Create(ProcessContext* process)
    {
        long range = SystemCalls.MapSparse(process, Bytes);
        if (range < 0)
            return range;

        long writable = MapCode(process, range);
        if (writable < 0)
        {
            process->SystemCall(SystemCalls.Unmap, range, Bytes, 0, 0);
            return writable;
        }

        var context = (ThreadContext*)(range + Limits.CodeBytes);
        byte* vectorState = LayOut(context);
        context->Process = process;
        context->HotLimit = Limits.ColdStart;
        context->Hot.Writable = context->Cold.Writable = context->Linux.Clones.Writable = (byte*)writable;
        context->Hot.Executable = context->Cold.Executable = context->Linux.Clones.Executable = context->CodeAddress = (ulong)range;
        context->Linux.Clones.Position = Limits.StubBytes;
        CountingTool.Attach(context->Tools + (int)ToolId.Counting);
        ThreadStubs.Write(context, vectorState);
        CodeCache.Flush(context);

        do
            context->Linux.NextThread = process->FirstThread;
        while (!SystemCalls.TryExchange(process, &process->FirstThread, (long)context->Linux.NextThread, (long)context));
        return (long)context;
    }

    /// <summary>Makes the start of the range executable. Returns where it can be written, or else a negative error number.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static long MapCode(ProcessContext* process, long range)
    {
        const int CloseOnExec = 1, FileSizeLimit = 1;

        // A file that grows past the limit on file size has the process killed.
        long* limit = (long*)(range + Bytes - Page);
        long file = process->SystemCall(SystemCalls.CreateMemoryFile, (long)process->CacheName, CloseOnExec, 0, 0);
        bool isMapped = file >= 0 && process->SystemCall(SystemCalls.ResourceLimit, 0, FileSizeLimit, 0, (long)limit) == 0
            && (ulong)*limit >= Limits.CodeBytes && process->SystemCall(SystemCalls.Truncate, file, Limits.CodeBytes, 0, 0) == 0
            && process->Map(range, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_EXEC, Libc.MAP_SHARED | MAP_FIXED, file) >= 0;
        long result = isMapped
            ? process->Map(0, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_WRITE, Libc.MAP_SHARED, file)
            : process->SystemCall(SystemCalls.Protect, range, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC, 0);
        if (file >= 0)
            process->SystemCall(SystemCalls.Close, file, 0, 0, 0);
        return result == 0 ? range : result;
    }

    /// <summary>Points the context at its tables, which follow it. Returns the place for the vector registers.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static byte* LayOut(ThreadContext* context)
    {
        var next = (byte*)(context + 1);
        context->Tools = (Tool*)Take(&next, (int)ToolId.Count * sizeof(Tool));
        context->Counting.Table = (long*)Take(&next, CountingTool.Words * sizeof(long));
        context->Draft.Source = Take(&next, Limits.TraceBytes + 2 * Decoder.Lookahead);
        context->Draft.Decoded = (Instruction*)Take(&next, Limits.TraceInstructions * sizeof(Instruction));
        context->Draft.Calls = (PendingCall*)Take(&next, Limits.TraceCalls * sizeof(PendingCall));
        byte* vectorState = Take(&next, ThreadStubs.VectorStateBytes);
        context->X64.StackBottom = (ulong)Take(&next, Limits.StackBytes, Page);
        context->X64.StackTop = context->X64.StackBottom + Limits.StackBytes;
        context->Buckets = (ulong*)Take(&next, Limits.Buckets * sizeof(ulong));
        context->Returns = (uint*)Take(&next, Limits.Returns * sizeof(uint));
        context->TraceHeads = (int*)Take(&next, Limits.TraceHeads * sizeof(int));
        context->Space.MapsBuffer = Take(&next, Limits.MapsBytes);
        context->Space.PageCopy = Take(&next, Limits.PageCopyBytes);
        context->Space.HeaderCopy = Take(&next, Limits.HeaderCopyBytes);
        context->Space.PermanentRanges = (CodeRange*)Take(&next, Limits.Ranges * sizeof(CodeRange));
        context->Space.OtherRanges = (CodeRange*)Take(&next, Limits.Ranges * sizeof(CodeRange));
        context->Constants = (ulong*)Take(&next, Limits.Constants * sizeof(ulong));
        context->Traces = (Trace*)Take(&next, Limits.Traces * sizeof(Trace));
        context->Points = (Point*)Take(&next, Limits.Points * sizeof(Point));
        context->X64.BucketsOver8 = (ulong)context->Buckets / 8;
        context->X64.ReturnsOver4 = (ulong)context->Returns / 4;
        return vectorState;
    }

    /// <summary>Returns the next free piece of a mapping, and moves past it.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static byte* Take(byte** next, int bytes, int alignment = 64)
    {
        var start = (byte*)(((long)*next + alignment - 1) & -alignment);
        *next = start + bytes;
        return start;
    }
}
