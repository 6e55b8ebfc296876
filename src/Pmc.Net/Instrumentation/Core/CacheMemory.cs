using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// One thread's context, tables and code cache in one range of addresses, of which only the pages in use take memory.
/// The code is mapped twice, once to write and once to run.
/// </summary>
internal sealed unsafe class CacheMemory : IDisposable
{
    private const int MAP_FIXED = 0x10;
    private const int Page = 4096;

    private static readonly object ThreadListLock = new();

    private readonly MappingHandle _range;
    private readonly MappingHandle? _writable;

    private CacheMemory(MappingHandle range, MappingHandle? writable)
    {
        (_range, _writable) = (range, writable);
        Context = (ThreadContext*)(range.Address + Limits.CodeBytes);
        LayOut(Context, out byte* vectorState);

        Context->Process = Installation.Process;
        Context->CodeAddress = (ulong)range.Address;
        Context->HotLimit = Limits.ColdStart;
        Context->Cold = Context->Hot = new X64Assembler { Writable = (writable ?? range).Address, Executable = Context->CodeAddress };
        Context->Linux.Clones = Context->Hot with { Position = Limits.StubBytes };
        CountingTool.Attach(Context->Tools + (int)ToolId.Counting);
        ThreadStubs.Write(Context, vectorState);
        CodeCache.Flush(Context);
        lock (ThreadListLock)
        {
            Context->Linux.NextThread = Context->Process->FirstThread;
            Context->Process->FirstThread = Context;
        }
    }

    public ThreadContext* Context { get; }

    /// <summary>Returns null and the error number if the memory is refused.</summary>
    public static CacheMemory? TryCreate(out int errno)
    {
        ThreadContext measured;
        MappingHandle range = MappingHandle.Anonymous(Limits.CodeBytes + LayOut(&measured, out _), Libc.PROT_READ | Libc.PROT_WRITE);
        if ((errno = range.Errno) != 0)
            return null;

        using DescriptorHandle file = Libc.CreateMemoryFile();
        if (Libc.TryResize(file, Limits.CodeBytes)
            && Libc.mmap(
                (nint)range.Address, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_EXEC, Libc.MAP_SHARED | MAP_FIXED, file, 0) != -1)
        {
            MappingHandle writable = MappingHandle.Shared(file, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_WRITE);
            if ((errno = writable.Errno) == 0)
                return new CacheMemory(range, writable);
        }
        else if (Libc.mprotect((nint)range.Address, Limits.CodeBytes, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC) == 0)
        {
            return new CacheMemory(range, null);
        }
        else
        {
            errno = Marshal.GetLastPInvokeError();
        }

        range.Dispose();
        return null;
    }

    public void Dispose()
    {
        ProcessContext* process = Context->Process;
        lock (ThreadListLock)
        {
            ThreadContext** link = &process->FirstThread;
            while (*link != Context)
                link = &(*link)->Linux.NextThread;
            *link = Context->Linux.NextThread;
        }

        // A thread that is patching code may still be looking at this context.
        while (Interlocked.CompareExchange(ref process->ThreadListReaders, 0, 0) != 0)
            Thread.Sleep(1);
        _range.Dispose();
        _writable?.Dispose();
    }

    /// <summary>Points the context at its tables, which follow it, and returns the size of the whole.</summary>
    private static nuint LayOut(ThreadContext* context, out byte* vectorState)
    {
        nuint size = 0;
        T* Take<T>(int count, int alignment = 64)
            where T : unmanaged
        {
            size = (size + (nuint)alignment - 1) & ~((nuint)alignment - 1);
            var start = (T*)((byte*)context + size);
            size += (nuint)count * (nuint)sizeof(T);
            return start;
        }

        Take<ThreadContext>(1);
        context->Tools = Take<Tool>((int)ToolId.Count);
        context->Counting.Table = Take<long>(CounterTotals.Length * CountingTool.Lanes);
        context->Draft.Source = Take<byte>(Limits.TraceBytes + 2 * Decoder.Lookahead);
        context->Draft.Decoded = Take<Instruction>(Limits.TraceInstructions);
        context->Draft.Calls = Take<PendingCall>(Limits.TraceCalls);
        vectorState = Take<byte>(ThreadStubs.VectorStateBytes);
        context->X64.StackBottom = (ulong)Take<byte>(Limits.StackBytes, Page);
        context->X64.StackTop = context->X64.StackBottom + Limits.StackBytes;
        context->Buckets = Take<ulong>(Limits.Buckets);
        context->Returns = Take<uint>(Limits.Returns);
        context->TraceHeads = Take<int>(Limits.TraceHeads);
        context->Space.MapsBuffer = Take<byte>(Limits.MapsBytes);
        context->Space.PageCopy = Take<byte>(Limits.PageCopyBytes);
        context->Space.HeaderCopy = Take<byte>(Limits.HeaderCopyBytes);
        context->Space.PermanentRanges = Take<CodeRange>(Limits.Ranges);
        context->Space.OtherRanges = Take<CodeRange>(Limits.Ranges);
        context->Constants = Take<ulong>(Limits.Constants);
        context->Traces = Take<Trace>(Limits.Traces);
        context->Points = Take<Point>(Limits.Points);
        context->Profile.Blocks = Take<BlockCount>(Limits.Profile);
        context->X64.BucketsOver8 = (ulong)context->Buckets / 8;
        context->X64.ReturnsOver4 = (ulong)context->Returns / 4;
        return size;
    }
}
