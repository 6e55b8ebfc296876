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

    private const int R8At = 40, R9At = 48, R10At = 56, RdiAt = SignalHandler.RdiAt, RsiAt = SignalHandler.RsiAt, RdxAt = 136;
    private const ushort SystemCallInstruction = 0x050F;
    private const byte MoveToEax = 0xB8;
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
        bool isBusy = IsInTranslator(follower, signalContext) || IsInTranslator(own, signalContext);
        if (follower->Follow.Phase == FollowerPhase.Bound && !isBusy)
        {
            if (active == null)
                Enter(follower, signalContext, isUnfinished);
            else
                Nudge(follower, active, signalContext, isUnfinished);
        }

        follower->Follow.IsSignalled = false;
        return isUnfinished;
    }

    /// <summary>Adds an argument to the hash of a call's arguments.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong Mix(ulong hash, ulong argument) => (hash ^ hash >> 29 ^ argument) * 0x9E3779B97F4A7C15;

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

    /// <summary>
    /// Sends a thread that is in translated code to the dispatcher, to which a loop might never come. One that is asleep is left so,
    /// unless the last region has ended.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void Nudge(ThreadContext* follower, ThreadContext* active, byte* signalContext, bool isUnfinished)
    {
        var rip = (ulong*)(signalContext + SignalHandler.RipAt);
        ulong offset = *rip - active->CodeAddress;
        bool releases = active == follower && follower->Process->Orders.Regions == 0 && !isUnfinished && !follower->Follow.SleepsOn;
        follower->Follow.Strays = offset < Limits.CodeBytes ? 0 : follower->Follow.Strays + 1;
        if ((active->Linux.IsInSystemCall == 0 || releases) && offset - Limits.HotStart < Limits.ColdStart - Limits.HotStart)
        {
            SignalHandler.Recover(active, signalContext);
            active->Target = *rip;
            *rip = active->X64.ResumeStub;
        }
        else if (releases && *rip == active->X64.SystemCallStub && active->Linux.Call != SystemCalls.SignalReturn)
        {
            active->Target -= SystemCalls.InstructionLength;
            *rip = active->X64.ResumeStub;
        }

        if (active != follower && follower->Follow.Guest == null)
            Follower.Receive(follower, active);
        else if (active != follower)
            Follower.Want(follower, active);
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
            : *rip == follower->Follow.BlockedAt && ArgumentsOf(signalContext) == follower->Follow.BlockedArguments
                ? follower->Follow.BlockedCall
            : NumberBefore(follower, *rip - SystemCalls.InstructionLength);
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
            follower->Follow.SleepsOn = call is not (SystemCalls.Poll or SystemCalls.Futex);
        }

        return false;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong ArgumentsOf(byte* signalContext)
    {
        ulong hash = Mix(Mix(Mix(0, *(ulong*)(signalContext + RdiAt)), *(ulong*)(signalContext + RsiAt)), *(ulong*)(signalContext + RdxAt));
        return Mix(Mix(Mix(hash, *(ulong*)(signalContext + R10At)), *(ulong*)(signalContext + R8At)), *(ulong*)(signalContext + R9At));
    }

    /// <summary>For a call that began after /proc was read: the C library mostly has <c>mov eax, number</c> shortly before it.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong NumberBefore(ThreadContext* follower, ulong call)
    {
        const uint MoveLength = 5, Farthest = 32, Numbers = 1024;
        if (!SystemCalls.IsReadable(follower->Process, call - Farthest))
            return Unknown;

        for (var move = (byte*)(call - MoveLength); move >= (byte*)(call - Farthest); move--)
        {
            if (*move == MoveToEax && *(uint*)(move + 1) < Numbers && LeavesRax(follower, move + MoveLength, (byte*)call))
                return *(uint*)(move + 1);
        }

        return Unknown;
    }

    /// <summary>Whether some code is only moves, of which none is to RAX.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool LeavesRax(ThreadContext* follower, byte* code, byte* end)
    {
        const byte Store = 0x89, Load = 0x8B, RegisterOperand = 0xC0;
        for (Instruction* next = follower->Draft.Decoded; code < end; code += next->Length)
        {
            int rex = (*code & 0xF0) == 0x40 ? *code : 0;
            byte* opcode = code + (rex != 0 ? 1 : 0);
            bool isOtherMove = *opcode == Load ? (opcode[1] & 0x38) != 0 || (rex & 4) != 0
                : *opcode == Store ? (opcode[1] & 0xC7) != RegisterOperand || (rex & 1) != 0
                : (*opcode & 0xF8) == MoveToEax && (*opcode != MoveToEax || (rex & 1) != 0);
            if (!isOtherMove || !Decoder.Decode(follower->Process->Shapes, code, next))
                return false;
        }

        return code == end;
    }
}
