using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>The rare cases of <see cref="CallTreeTool"/>: new blocks and contexts, the outermost frame, faults and folded calls.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class CallStack
{
    // Further tail calls in one frame stay in the last one's context, or a loop of jumps could make contexts without end.
    private const int LongestTailChain = 8;

    /// <summary>Counts a block for which translated code found no record, and does all else that the code would have done.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void CountBlock(ThreadContext* context, Registers* registers, ulong key)
    {
        CallTree* tree = context->Calls.Tree;
        CallContext* current = context->Calls.Current;
        var ending = (Ending)(key >> CallRecord.EndingShift & 3);
        ulong slowKey = key | (ulong)RecordKind.SlowBlock << CallRecord.KindShift, stack = registers->Rsp;
        ulong site = ending is Ending.Call or Ending.Jump ? CodeCache.PointAt(context, registers->Rip)->Address : 0;
        bool leavesRoot = ending == Ending.Return && current->Entrance == Entrance.Root;
        CallRecord* record = CallTree.Find(current, slowKey);
        if (record == null)
        {
            CallContext* target = ending == Ending.Call ? Callee(context, Entrance.Call, site, stack)
                : ending == Ending.Jump ? TailCallee(tree, current, site, stack)
                : null;
            bool isSlow = leavesRoot || target == tree->Folded || (target != null && target->IsOnSignalStack);
            record = CallTree.Get(tree, current, isSlow ? slowKey : key);
            record->Target = target;
        }

        record->Count++;
        if (leavesRoot)
            current->Limit = stack + sizeof(ulong);
        else if (record->Target != null)
            Enter(context, record->Target, site, ending == Ending.Call ? stack : stack + sizeof(ulong));
    }

    /// <summary>Leaves the frames that have ended, now that the thread has arrived at an address.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void LeaveEndedFrames(ThreadContext* context, Registers* registers, ulong address)
    {
        CallTree* tree = context->Calls.Tree;
        while (HasEnded(tree, context->Calls.Current, registers->Rsp))
        {
            CallContext* ended = context->Calls.Current;
            if (ended->Entrance != Entrance.Root)
            {
                Leave(context);
                continue;
            }

            // The tree grows at its top: the caller becomes a new root.
            ended->Limit = ulong.MaxValue;
            CallContext* caller = CallTree.Follow(tree, ended, Entrance.Root, address - 1);
            context->Calls.Current = caller != null ? caller : ended;
            return;
        }
    }

    /// <summary>Treats a fault's handler as a call from the faulting instruction, which lasts until the signal returns.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void EnterHandler(ThreadContext* context, byte* signalContext)
    {
        CallTree* tree = context->Calls.Tree;
        ulong site = *(ulong*)(signalContext + SignalHandler.RipAt), interrupted = *(ulong*)(signalContext + SignalHandler.RspAt);
        tree->SignalStack = *(ulong*)(signalContext + SignalHandler.StackAt);
        tree->SignalStackSize = *(ulong*)(signalContext + SignalHandler.StackSizeAt);
        if (!IsOnSignalStack(tree, interrupted))
            tree->Interrupted = interrupted;

        ulong limit = (ulong)signalContext + sizeof(ulong);
        if (context->Calls.Current->Entrance != Entrance.Folded)
            Enter(context, Callee(context, Entrance.Fault, site, limit), site, limit);
    }

    /// <summary>Takes back the rest of a block that was counted, or adds the executed part of one that was not.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Undo(ThreadContext* context, Point* point, byte* signalContext)
    {
        if ((point->Steps & ToolSteps.CallEntered) != 0)
            Leave(context);
        if ((point->Steps & ToolSteps.BlockAdded) != 0)
            Correct(context, point->Address, point->BlockLength - point->Done, -1);
        else if (point->Done != 0)
            Correct(context, StartOfBlock(point), point->Done, 1);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong StartOfBlock(Point* point)
    {
        while (point->Done != 0)
            point--;
        return point->Address;
    }

    /// <summary>Credits the folded call that is under way, if there is one, with the instructions since its start.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void EndFold(ThreadContext* context)
    {
        // A signal may have taken back the call itself.
        CallTree* tree = context->Calls.Tree;
        long spent = CountingTool.Total(context, Counter.Instructions) - tree->FoldStart;
        if (tree->Fold != null && spent > 0)
            tree->Fold->Count += spent;
        tree->Fold = null;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Correct(ThreadContext* context, ulong address, int length, int executions) =>
        CallTree.Get(context->Calls.Tree, context->Calls.Current, CallTree.KeyOf(RecordKind.Correction, address, length))->Count
            += executions;

    [MethodImpl(Anywhere.Compiled)]
    private static CallContext* Callee(ThreadContext* context, Entrance entrance, ulong site, ulong stack)
    {
        CallTree* tree = context->Calls.Tree;
        CallContext* caller = context->Calls.Current;
        if (caller->Entrance == Entrance.Folded)
            return tree->BelowFolded;
        CallContext* callee =
            CallTree.Follow(tree, caller, entrance, site, IsOnSignalStack(tree, stack), CodeClassifier.IsRuntimeLibrary(context, site));
        return callee != null ? callee : tree->Folded;
    }

    /// <summary>A jump is a tail call if the return address is on top of the stack. One that recurs gets its earlier context.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static CallContext* TailCallee(CallTree* tree, CallContext* caller, ulong site, ulong stack)
    {
        if (caller->Entrance is not (Entrance.Call or Entrance.TailCall) || caller->Limit != stack + sizeof(ulong))
            return null;

        int length = 0;
        for (CallContext* earlier = caller; earlier->Entrance == Entrance.TailCall; earlier = earlier->Parent, length++)
        {
            if (earlier->Site == site)
                return earlier;
        }

        return length < LongestTailChain ? CallTree.Follow(tree, caller, Entrance.TailCall, site) : null;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Enter(ThreadContext* context, CallContext* callee, ulong site, ulong limit)
    {
        CallTree* tree = context->Calls.Tree;
        if (callee == tree->Folded)
        {
            callee->Parent = context->Calls.Current;
            tree->FoldStart = CountingTool.Total(context, Counter.Instructions);
            tree->Fold = CallTree.EdgeOf(tree, callee->Parent, Entrance.Folded, site);
        }

        if (callee->IsOnSignalStack)
            callee->SignalStackLimit = limit;
        else
            callee->Limit = limit;
        context->Calls.Current = callee;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Leave(ThreadContext* context)
    {
        if (context->Calls.Current == context->Calls.Tree->Folded)
            EndFold(context);
        context->Calls.Current = context->Calls.Current->Parent;
    }

    /// <summary>Addresses on different stacks say nothing of each other, and a handler may move to the thread's stack and back.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool HasEnded(CallTree* tree, CallContext* frame, ulong stack)
    {
        if (frame->Entrance == Entrance.Root || IsOnSignalStack(tree, frame->Limit))
            return stack >= frame->Limit;
        if (IsOnSignalStack(tree, stack))
            return frame->IsOnSignalStack ? stack >= frame->SignalStackLimit : frame->IsInHandler;
        return stack >= (frame->IsOnSignalStack ? tree->Interrupted : frame->Limit);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool IsOnSignalStack(CallTree* tree, ulong stack) => stack - tree->SignalStack < tree->SignalStackSize;
}
