using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Gives threads their followers, and takes them back. It uses no lock, since the collector's threads come here too.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Births
{
    /// <summary>
    /// Called before a <c>clone</c>. If it creates a thread that is to be followed, returns the stub in that thread's cache from which to
    /// make the call, so that the thread is translated from its first instruction. Otherwise returns 0.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong BeforeClone(ThreadContext* parent, Registers* registers)
    {
        const ulong SameThreadGroup = 0x10000;
        ProcessContext* process = parent->Process;
        if (process->Orders.Regions == 0 || (parent->Follow.Phase == FollowerPhase.None && parent->Follow.Host == null))
            return 0;

        ulong flags = (int)registers->Rax == SystemCalls.Clone ? registers->Rdi
            : SystemCalls.IsReadable(process, registers->Rdi) ? *(ulong*)registers->Rdi : 0;
        if ((flags & SameThreadGroup) == 0)
            return 0;

        ThreadContext* child = Claim(process);
        if (child == null)
        {
            process->AtomicAdd(&process->Orders.Missed, 1);
            return 0;
        }

        child->Target = parent->Target;
        child->IsTranslating = 1;
        child->Follow.ParentResume = parent->X64.ResumeStub;
        child->Follow.Phase = FollowerPhase.Unborn;
        parent->Follow.Newborn = child;
        return child->X64.BirthStub;
    }

    /// <summary>Called when the parent is back in its own cache, with the result of the call.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void AfterClone(ThreadContext* parent, long result)
    {
        ThreadContext* child = parent->Follow.Newborn;
        parent->Follow.Newborn = null;
        if (result < 0)
        {
            ThreadTally* tally = child->Follow.Tally;
            End(child);
            tally->ThreadId = ThreadTally.Stillborn;
        }

        child->Follow.ParentResume = 0;
    }

    /// <summary>Takes the follower of a thread that is gone, or maps a new one. Null if the memory is refused.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ThreadContext* Claim(ProcessContext* process)
    {
        process->AtomicAdd(&process->ThreadListReaders, 1);
        ThreadContext* context = process->FirstThread;
        while (context != null && !TryClaim(context))
            context = context->Linux.NextThread;
        process->AtomicAdd(&process->ThreadListReaders, -1);
        if (context == null && (long)(context = (ThreadContext*)CacheMemory.Create(process)) < 0)
            return null;

        context->Linux.ThreadId = 0;
        ThreadTally* tally = ClaimTally(process);
        context->Follow.Phase = tally == null ? FollowerPhase.Ended : FollowerPhase.Claimed;
        if (tally == null)
            return null;

        for (int i = 0; i < CountingTool.Words; i++)
            context->Counting.Table[i] = 0;
        if (context->Simulation.Model != null)
            SimulationTool.Stop(context, forgets: true);
        context->X64.EntryStack = 0;
        context->Stops = context->IsTranslating = context->Linux.IsInSystemCall = context->Follow.Version = 0;
        context->Follow.IsSignalled = false;
        context->MustObey = 1;
        context->Follow.Tally = tally;
        tally->Follower = context;
        return context;
    }

    /// <summary>Claims a follower if its thread is gone, and the thread's creator has left its cache.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool TryClaim(ThreadContext* context)
    {
        ProcessContext* process = context->Process;
        int id = context->Linux.ThreadId;
        if (context->Follow.Phase != FollowerPhase.Ended || context->Follow.ParentResume != 0 || (id != 0 && Exists(process, id))
            || !SystemCalls.TryExchange(process, &context->Follow.Phase, (long)FollowerPhase.Ended, (long)FollowerPhase.Claimed))
        {
            return false;
        }

        // Meanwhile it may have served another thread, which is now about to end.
        if (context->Linux.ThreadId != id || context->Follow.ParentResume != 0)
        {
            context->Follow.Phase = FollowerPhase.Ended;
            return false;
        }

        SystemCalls.TryExchange(process, process->Orders.Followers + id, (long)context, 0);
        return true;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static bool Exists(ProcessContext* process, int threadId) =>
        process->SystemCall(SystemCalls.SignalThread, process->Id, threadId, 0, 0) != -Errno.ESRCH;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Bind(ThreadContext* context, int threadId)
    {
        context->Follow.Tally->ThreadId = context->Linux.ThreadId = threadId;
        context->Process->Orders.Followers[threadId] = context;
        context->Follow.Phase = FollowerPhase.Bound;
    }

    /// <summary>Called before the system call that ends the thread, in its follower or in its own context.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void BeforeExit(ThreadContext* context)
    {
        const int GetName = 16;
        ThreadContext* follower = context->Follow.Phase != FollowerPhase.None ? context : context->Follow.Host;
        if (follower == null)
            return;

        if (follower != context)
            Follower.TakeOverFromGuest(follower);
        context->Process->SystemCall(SystemCalls.ProcessControl, GetName, (long)follower->Follow.Tally->Name, 0, 0);
        End(follower);
    }

    /// <summary>Moves the results to the tally, and frees the follower for the time when its thread is gone.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void End(ThreadContext* context)
    {
        ThreadTally* tally = context->Follow.Tally;
        CallTreeTool.Use(context, null);
        context->Follow.Profile = -1;
        CountingTool.Read(context, (long*)&tally->Totals);
        tally->LastStop = context->LastStop;
        tally->Follower = null;
        context->IsTranslating = 0;
        context->Follow.Phase = FollowerPhase.Ended;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static ThreadTally* ClaimTally(ProcessContext* process)
    {
        FollowOrders* orders = &process->Orders;
        for (long index = orders->FirstFreeTally; index < ThreadTally.MaxThreads; index++)
        {
            if (!SystemCalls.TryExchange(process, &orders->Tallies[index].ThreadId, 0, ThreadTally.Unborn))
                continue;

            orders->FirstFreeTally = index + 1;
            for (long count = orders->TallyCount; count <= index; count = orders->TallyCount)
                SystemCalls.TryExchange(process, &orders->TallyCount, count, index + 1);
            return orders->Tallies + index;
        }

        return null;
    }
}
