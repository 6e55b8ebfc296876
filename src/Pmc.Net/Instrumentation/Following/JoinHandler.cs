using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Handles the signal that moves a thread into its follower, or sends it to the dispatcher for new orders. A system call that the
/// signal interrupts is carried on, so that the program sees no <c>EINTR</c>.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class JoinHandler
{
    public const int RaxAt = 144;

    private const int R10At = 56, RdiAt = 104, RsiAt = 112, RdxAt = 136;
    private const ushort SystemCallInstruction = 0x050F;
    private const ulong Unknown = ulong.MaxValue;

    /// <summary>Returns whether the caller must finish the interrupted call with <c>restart_syscall</c>, and store its result.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool OnSignal(ProcessContext* process, byte* signalContext)
    {
        FollowOrders* orders = &process->Orders;
        ThreadContext* follower = orders->Followers[process->SystemCall(SystemCalls.GetThreadId, 0, 0, 0, 0)];
        if (follower == null)
            return false;

        ThreadContext* own = orders->GetOwnContext(orders->OwnContextKey);
        ThreadContext* active = own != null && own->IsTranslating != 0 ? own : follower->IsTranslating != 0 ? follower : null;
        bool isUnfinished = RepairInterruptedCall(follower, active, signalContext);
        if (follower->Follow.Phase == FollowerPhase.Bound && !IsInTranslator(follower, signalContext) && !IsInTranslator(own, signalContext))
        {
            if (active == null)
                Enter(follower, signalContext, isUnfinished);
            else
                Nudge(follower, active, signalContext);
        }

        follower->Follow.IsSignalled = false;
        return isUnfinished;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Enter(ThreadContext* follower, byte* signalContext, bool isUnfinished)
    {
        var rip = (ulong*)(signalContext + SignalHandler.RipAt);
        ulong call = *(ulong*)(signalContext + RaxAt);

        // A thread that was asleep goes back to sleep at once, so that the call is not counted and nothing is translated.
        bool sleepsOn = !isUnfinished && *rip + SystemCalls.InstructionLength == follower->Follow.BlockedAt
            && call == follower->Follow.BlockedCall && (call == SystemCalls.Futex || !SystemCalls.IsWatched((int)call));
        follower->Target = sleepsOn ? follower->Follow.BlockedAt : *rip;
        follower->Linux.Call = call;
        follower->Linux.IsInSystemCall = sleepsOn || isUnfinished ? 1 : 0;
        follower->MustObey = 1;
        follower->IsTranslating = 1;
        *rip = sleepsOn ? follower->X64.SystemCallStub : follower->X64.ResumeStub;
    }

    /// <summary>For a thread that is in translated code already, which may be a loop that never comes to the dispatcher.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void Nudge(ThreadContext* follower, ThreadContext* active, byte* signalContext)
    {
        var rip = (ulong*)(signalContext + SignalHandler.RipAt);
        if (active->Linux.IsInSystemCall == 0 && *rip - active->CodeAddress - Limits.HotStart < Limits.ColdStart - Limits.HotStart)
        {
            SignalHandler.Recover(active, signalContext);
            active->Target = *rip;
            *rip = active->X64.ResumeStub;
        }

        if (active != follower && follower->Follow.Guest == null)
            Follower.Receive(follower, active);
        else if (active != follower)
            Follower.Want(active, follower->Process->Orders.Wanted);
    }

    /// <summary>Whether the thread is on its way into or out of a context, or in its dispatcher. The signal is then sent again.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool IsInTranslator(ThreadContext* context, byte* signalContext) => context != null
        && (*(ulong*)(signalContext + SignalHandler.RspAt) - context->X64.StackBottom <= Limits.StackBytes
            || context->Linux.IsRecoveringInPlace != 0
            || (context->IsTranslating == 0 && *(ulong*)(signalContext + SignalHandler.RipAt) - context->CodeAddress < Limits.CodeBytes));

    /// <summary>
    /// The kernel restarts most calls by itself. Those that fail with <c>EINTR</c> instead are made again, unless they have a relative
    /// timeout of which the kernel remembers the rest: for those it returns true.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool RepairInterruptedCall(ThreadContext* follower, ThreadContext* active, byte* signalContext)
    {
        const ulong AbsoluteTime = 1, FutexOperationMask = 0x7F, FutexWait = 0;
        var rip = (ulong*)(signalContext + SignalHandler.RipAt);
        var rax = (ulong*)(signalContext + RaxAt);

        // A system call leaves its return address in RCX, which tells it from other code that happens to hold this value.
        if ((long)*rax != -Errno.EINTR || rax[1] != *rip || *(ushort*)(*rip - SystemCalls.InstructionLength) != SystemCallInstruction)
            return false;

        ulong call = active != null && *rip - active->CodeAddress < Limits.CodeBytes ? active->Linux.Call
            : *rip == follower->Follow.BlockedAt && *(ulong*)(signalContext + RdiAt) == follower->Follow.BlockedArgument
                ? follower->Follow.BlockedCall
            : NumberBefore(follower->Process, *rip - SystemCalls.InstructionLength);
        ulong second = *(ulong*)(signalContext + RsiAt);
        if (call is SystemCalls.Restart or SystemCalls.Sleep || (call == SystemCalls.ClockSleep && (second & AbsoluteTime) == 0)
            || (call == SystemCalls.Poll && *(int*)(signalContext + RdxAt) > 0)
            || (call == SystemCalls.Futex && (second & FutexOperationMask) == FutexWait && *(ulong*)(signalContext + R10At) != 0))
        {
            return true;
        }

        // A descriptor is closed even if the call is interrupted.
        if (call is not (Unknown or SystemCalls.Close))
        {
            *rax = call;
            *rip -= SystemCalls.InstructionLength;
        }

        return false;
    }

    /// <summary>For a call that began after /proc was read: the C library mostly has <c>mov eax, number</c> just before it.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong NumberBefore(ProcessContext* process, ulong call)
    {
        const byte MoveToEax = 0xB8;
        const uint Length = 5, Numbers = 1024;
        var move = (byte*)(call - Length);
        return SystemCalls.IsReadable(process, (ulong)move) && *move == MoveToEax && *(uint*)(move + 1) < Numbers
            ? *(uint*)(move + 1)
            : Unknown;
    }
}
