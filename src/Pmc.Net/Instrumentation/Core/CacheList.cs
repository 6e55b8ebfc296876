using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Takes contexts out of the process's list. <see cref="CacheMemory"/> adds them at its head, without a lock.</summary>
internal static unsafe class CacheList
{
    private static readonly object Lock = new();

    /// <summary>Unmaps the cache of a thread that has ended, if that is safe. Returns whether it was.</summary>
    public static bool TryUnmap(ThreadContext* context)
    {
        // A thread or a process that it created may still be at its clone site.
        if (context->Linux.Clones.Position != Limits.StubBytes)
            return false;

        ProcessContext* process = context->Process;
        lock (Lock)
        {
            if (!SystemCalls.TryExchange(process, &process->FirstThread, (long)context, (long)context->Linux.NextThread))
            {
                ThreadContext* previous = process->FirstThread;
                while (previous->Linux.NextThread != context)
                    previous = previous->Linux.NextThread;
                previous->Linux.NextThread = context->Linux.NextThread;
            }
        }

        // A thread that is walking the list may still be looking at this context.
        while (Interlocked.CompareExchange(ref process->ThreadListReaders, 0, 0) != 0)
            Thread.Sleep(1);
        if (context->Simulation.Model != null)
            _ = Libc.munmap((nint)context->Simulation.Model, Model.Bytes);
        (nint range, nint writable) = ((nint)context->CodeAddress, (nint)context->Hot.Writable);
        _ = Libc.munmap(range, CacheMemory.Bytes);
        if (writable != range)
            _ = Libc.munmap(writable, Limits.CodeBytes);
        return true;
    }
}
