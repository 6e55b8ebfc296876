using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What is known of a page of code. Pages 4 GiB apart share an entry, which at worst adds a guard.</summary>
internal struct CodePage
{
    public const int Count = 1 << 20;

    /// <summary>Some thread may hold a translation of it that has no guard.</summary>
    public volatile bool IsTrusted;

    /// <summary>The program has changed its protection, so all translations of it are guarded.</summary>
    public volatile bool IsPatchable;
}

/// <summary>
/// Detour libraries such as Harmony patch code that is otherwise permanent, and call <c>mprotect</c> to do so. Before that call
/// is made, every thread gives up its unguarded translations. From then on the pages are guarded, so any write to them is seen.
/// Threads also give up their translations before a library is unloaded.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class PatchWatch
{
    private const int PageBits = 12, BarrierOnAllThreads = 8;

    /// <summary>Whether the page at this address may be translated with no guard. If so, a later patch flushes the cache.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool Trust(ProcessContext* process, ulong address)
    {
        CodePage* page = process->Pages + (address >> PageBits & (CodePage.Count - 1));
        if (page->IsPatchable)
            return false;

        // The patching thread writes and reads these two in the opposite order, so one of the two threads sees the other.
        page->IsTrusted = true;
        return !page->IsPatchable;
    }

    /// <summary>
    /// Called on any thread before an <c>mprotect</c> with <c>PROT_EXEC</c>. That call comes before the patch if it also allows
    /// writing, and otherwise before the patched code can run.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void BeforeProtect(ProcessContext* process, ulong start, ulong length)
    {
        // Memory that cannot be read yet is being committed, not patched. A forked child has none of our threads.
        if (!SystemCalls.IsReadable(process, start) || process->SystemCall(SystemCalls.GetProcessId, 0, 0, 0, 0) != process->Id)
            return;

        if (start == process->LoaderHook)
        {
            // The loader holds its lock, so no other thread is here.
            process->LoaderChanges++;
            if (process->TrustsLibrary && IsUnloading(process))
                FlushAllThreads(process);
            return;
        }

        ulong first = start >> PageBits, count = length >> PageBits < CodePage.Count ? (length + 4095) >> PageBits : CodePage.Count;
        for (ulong page = first; page < first + count; page++)
            process->Pages[page & (CodePage.Count - 1)].IsPatchable = true;
        process->SystemCall(SystemCalls.MemoryBarrier, BarrierOnAllThreads, 0, 0, 0);

        bool isTrusted = false;
        for (ulong page = first; page < first + count; page++)
            isTrusted |= process->Pages[page & (CodePage.Count - 1)].IsTrusted;
        if (!isTrusted)
            return;

        FlushAllThreads(process);
        for (ulong page = first; page < first + count; page++)
            process->Pages[page & (CodePage.Count - 1)].IsTrusted = false;
    }

    /// <summary>Whether a mapping is the code of a library in the loader's list, which may then be translated with no guard.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool TrustLibrary(ThreadContext* context, ulong start, ulong end)
    {
        // A link_map has the library's base, its name, its dynamic section and the next one. The code lies before that section.
        const int FirstAt = 8, Base = 0, Dynamic = 2, Next = 3, MostLibraries = 10_000;
        ProcessContext* process = context->Process;
        var map = (ulong*)context->Space.HeaderCopy;
        map[Next] = process->LoaderState == 0 ? 0 : *(ulong*)(process->LoaderState + FirstAt);
        for (int i = 0; i < MostLibraries && map[Next] != 0 && SystemCalls.TryCopy(process, map, map[Next], 4 * sizeof(ulong)); i++)
        {
            if (map[Base] != 0 && map[Base] <= start && end <= map[Dynamic])
                return process->TrustsLibrary = true;
        }

        return false;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static bool IsUnloading(ProcessContext* process)
    {
        const int StateAt = 24, Deleting = 2;
        return *(int*)(process->LoaderState + StateAt) == Deleting;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void FlushAllThreads(ProcessContext* process)
    {
        process->AtomicAdd(&process->ThreadListReaders, 1);
        for (ThreadContext* thread = process->FirstThread; thread != null; thread = thread->Linux.NextThread)
        {
            thread->MustFlush = 1;
            CodeCache.ForgetLandings(thread);
        }

        process->SystemCall(SystemCalls.MemoryBarrier, BarrierOnAllThreads, 0, 0, 0);
        long self = process->SystemCall(SystemCalls.GetThreadId, 0, 0, 0, 0);
        for (ThreadContext* thread = process->FirstThread; thread != null; thread = thread->Linux.NextThread)
        {
            if (thread->Linux.ThreadId != self)
                AwaitFlush(process, thread);
        }

        process->AtomicAdd(&process->ThreadListReaders, -1);
    }

    /// <summary>
    /// Waits, for about a second at most, until a thread can run no old translation. Its next indirect call takes it to the dispatcher.
    /// A thread in a loop without one gets the runtime's suspension signal, which does the same.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void AwaitFlush(ProcessContext* process, ThreadContext* thread)
    {
        const int MostTries = 1000, PauseMilliseconds = 1;
        SignalAction* action = &process->ActionScratch;
        for (int i = 0; i < MostTries && thread->Linux.IsInspecting; i++)
            process->SystemCall(SystemCalls.Poll, 0, 0, PauseMilliseconds, 0);
        for (int i = 0; i < MostTries && thread->MustFlush != 0 && thread->IsTranslating != 0 && thread->Linux.IsInSystemCall == 0; i++)
        {
            // The signal is sent only if our wrapper handles it. With no handler at all, it would end the process.
            if (i > 0 && process->SystemCall(SystemCalls.SetAction, process->ActivationSignal, 0, (long)action, sizeof(ulong)) == 0
                && action->Handler - process->Hooks < ProcessContext.HookBytes)
            {
                process->SystemCall(SystemCalls.SignalThread, process->Id, thread->Linux.ThreadId, process->ActivationSignal, 0);
            }

            process->SystemCall(SystemCalls.Poll, 0, 0, PauseMilliseconds, 0);
        }
    }
}
