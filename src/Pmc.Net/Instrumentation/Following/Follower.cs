using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What a followed thread does in the dispatcher: it obeys new orders, and makes way for its own regions.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Follower
{
    /// <summary>Called when <see cref="ThreadContext.MustObey"/> is set.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Obey(ThreadContext* context)
    {
        // The atomic operation keeps the reads below from coming first, which could lose an order.
        ProcessContext* process = context->Process;
        FollowOrders* orders = &process->Orders;
        process->AtomicAdd(&context->MustObey, -1);
        if (context->Follow.Phase == FollowerPhase.Unborn)
            Births.Bind(context, (int)process->SystemCall(SystemCalls.GetThreadId, 0, 0, 0, 0));
        if (context->Follow.Guest != null)
            TakeOverFromGuest(context);

        int version = orders->Version, profile = orders->Profile, inspection = orders->Inspection;
        context->Regions = orders->Regions;
        Want(context, context);
        if (orders->Simulations == 0 && context->Simulation.Model != null)
            SimulationTool.Stop(context, forgets: false);
        if (profile != context->Follow.Profile)
            BeginProfile(context, profile);
        if (context->Follow.Inspection != inspection && CodeCache.HasPatchedSource(context))
            context->MustFlush = 1;
        context->Follow.Inspection = inspection;
        context->Follow.SleepsOn = false;
        context->Follow.Strays = 0;
        context->Follow.Version = version;
    }

    /// <summary>
    /// Deals with a call of some context's entry stub. Returns true if the thread is to make that call natively, since it begins a region
    /// of its own. A call of the follower's own stub has nothing to do, and returns at once.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool MakesWay(ThreadContext* context, Registers* registers, ulong* address)
    {
        if (*address == context->X64.EnterStub)
        {
            *address = *(ulong*)registers->Rsp;
            registers->Rsp += sizeof(ulong);
            return false;
        }

        FollowOrders* orders = &context->Process->Orders;
        ThreadContext* own = orders->GetOwnContext(orders->OwnContextKey);
        if (own == null || *address != own->X64.EnterStub)
            return false;

        Receive(context, own);
        context->IsTranslating = 0;
        return true;
    }

    /// <summary>Makes the thread's own context a guest, from which the thread returns to the follower and not to native code.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Receive(ThreadContext* context, ThreadContext* guest)
    {
        Want(context, guest);
        CountingTool.Read(guest, (long*)&context->Follow.GuestStart);
        guest->Follow.Host = context;
        guest->X64.AfterLeaving = context->X64.EnterStub;
        context->MustObey = 1;
        context->Follow.Guest = guest;
    }

    /// <summary>Adds what the guest has counted to the follower's counts.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void TakeOverFromGuest(ThreadContext* context)
    {
        ThreadContext* guest = context->Follow.Guest;
        var start = (long*)&context->Follow.GuestStart;
        int profile = context->Process->Orders.Profile;
        if (profile != 0 && profile != context->Follow.Profile)
            context->Follow.Tally->LateProfile = profile;

        context->Follow.GuestSequence++;
        for (Counter counter = Counter.Instructions; (int)counter < CounterTotals.Length; counter++)
        {
            long added = CountingTool.Total(guest, counter) - start[(int)counter];
            *CountingTool.LanesOf(context, counter) += added;
            if (context->Calls.Tree != null && counter == context->Calls.Tree->Event)
                CallTree.EdgeOf(context->Calls.Tree, context->Calls.Current, Entrance.Guest, 0)->Count += added;
        }

        guest->Follow.Host = null;
        guest->X64.AfterLeaving = guest->X64.LeaveStub;
        context->Follow.Guest = null;
        context->Follow.GuestSequence++;
    }

    /// <summary>
    /// Called before a thread waits. The code's pages are resident twice, once in each mapping, until the writable one lets go of them.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Trim(ThreadContext* context)
    {
        const int DontNeed = 4, WorthACall = 16;
        if (context->Translations - context->Follow.TrimmedAt < WorthACall || (ulong)context->Hot.Writable == context->CodeAddress)
            return;

        context->Follow.TrimmedAt = context->Translations;
        context->Process->SystemCall(SystemCalls.Advise, (long)context->Hot.Writable, Limits.CodeBytes, DontNeed, 0);
    }

    /// <summary>Has a follower, or its guest, count and simulate all that the process's regions need.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Want(ThreadContext* follower, ThreadContext* context)
    {
        FollowOrders* orders = &context->Process->Orders;
        SimulationTool* simulation = &context->Simulation;
        if (CountingTool.Want(context, orders->Wanted))
            context->MustFlush = 1;
        if (orders->Simulations == 0)
            return;

        // A region of the thread's own keeps its machine as it is.
        bool isTaken = simulation->Regions > 0, isCold = simulation->ColdStarts != orders->ColdStarts;
        simulation->ColdStarts = orders->ColdStarts;
        if (isTaken ? simulation->Model->Shape != orders->Shape : !SimulationTool.TryStart(context, orders->Shape, isCold))
        {
            follower->LastStop = isTaken ? StopCause.OtherMachine : StopCause.NoMemoryForModel;
            follower->Stops++;
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void BeginProfile(ThreadContext* context, int profile)
    {
        ThreadTally* tally = context->Follow.Tally;
        CallTree* tree = profile == 0 ? null : CallTree.Create(context->Process, context->Process->Orders.Profiled);
        CallTreeTool.Use(context, tree);
        if (tree != null)
            tally->Tree = tree;
        else if (profile != 0)
            tally->LostProfile = profile;
        context->Follow.Profile = profile;
        if (Tool.Switch(context, ToolId.CallTree, tree != null ? &CallTreeTool.Attach : null))
            context->MustFlush = 1;
    }
}
