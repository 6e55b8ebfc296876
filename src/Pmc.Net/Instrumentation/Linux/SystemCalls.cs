using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>The program's system calls, of which the dispatcher must see a few, and those that the translator makes itself.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class SystemCalls
{
    public const int Read = 0, Write = 1, Close = 3, Poll = 7, Map = 9, Protect = 10, Unmap = 11, SetAction = 13, SetSignalMask = 14;
    public const int SignalReturn = 15, Yield = 24, Advise = 28, Sleep = 35, GetProcessId = 39, Clone = 56, Fork = 57, VFork = 58;
    public const int Exit = 60, Truncate = 77, GetUsage = 98, WaitForSignal = 128, ProcessControl = 157, ArchitectureControl = 158;
    public const int GetThreadId = 186, Futex = 202, Restart = 219, GetTime = 228, ClockSleep = 230, SignalThread = 234, OpenAt = 257;
    public const int ResourceLimit = 302, GetCpu = 309, ReadProcessMemory = 310, CreateMemoryFile = 319, MemoryBarrier = 324, Clone3 = 435;

    public const ulong InstructionLength = 2;

    /// <summary>Emits a <c>syscall</c>. The watched calls are picked out in RCX, which the instruction overwrites anyway.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Put(ThreadContext* context, ulong next)
    {
        X64Assembler* code = &context->Hot;
        ulong exit = Emitter.PutExit(context, ExitKind.SystemCall, context->Draft.Now.Address);
        for (int i = 0; Watched(i) != 0; i++)
        {
            code->Lea(Ecx, At(Rax, -Watched(i)));
            uint isWatched = code->JmpShort(ShortBranch.Jrcxz), isNot = code->JmpShort(ShortBranch.Jmp);
            code->BindShort(isWatched);
            code->Jmp(exit);
            code->BindShort(isNot);
        }

        code->Mov(At(&context->Linux.Call), Rax);
        code->MovDword(At(&context->Linux.IsInSystemCall), 1);
        code->Syscall();
        Emitter.Begin(context, next);

        // Another thread may have patched code, or given new orders, while this one was blocked.
        code->MovDword(At(&context->Linux.IsInSystemCall), 0);
        code->Mov(Rcx, At(&context->MustFlush));
        uint isCurrent = code->JmpShort(ShortBranch.Jrcxz);
        code->Mov(Rcx, next);
        code->Jmp(Emitter.PutExit(context, ExitKind.Resume, next));
        code->BindShort(isCurrent);
        code->Mov(Rcx, next);
    }

    /// <summary>Deals with a watched call at an original address, and returns where the thread goes on.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong Intercept(ThreadContext* context, Registers* registers, ulong address)
    {
        const ulong FutexOperationMask = 0x7F, FutexWake = 1;
        ProcessContext* process = context->Process;
        context->Target = address + InstructionLength;
        switch ((int)registers->Rax)
        {
            case Clone or Clone3:
                ulong birth = Births.BeforeClone(context, registers);
                return birth != 0 ? birth : CloneSite(context, address);
            case Fork or VFork:
                return CloneSite(context, address);
            case Exit:
                Births.BeforeExit(context);
                break;
            case SignalReturn:
                var interrupted = (ulong*)(registers->Rsp + SignalHandler.RipAt);
                context->Target = *interrupted;
                *interrupted = context->X64.ResumeStub;
                break;
            case Futex when (registers->Rsi & FutexOperationMask) == FutexWake:
                // The call is made here to see its result: a thread that wakes another may be handing work to it.
                long woken = process->SystemCall(Futex, (long)registers->Rdi, (long)registers->Rsi, (long)registers->Rdx, 0);
                context->Linux.Contacts += woken > 0 ? woken : 0;
                registers->Rax = (ulong)woken;
                return context->X64.ResumeStub;
            case Futex when context->Follow.Phase == FollowerPhase.Bound:
                Follower.Trim(context);
                break;
            case Yield:
                // A thread that yields may be spinning until another, which needed no wake-up, has done work for it.
                context->Linux.Contacts++;
                break;
            case Protect when (registers->Rdx & Libc.PROT_EXEC) != 0:
                PatchWatch.BeforeProtect(process, registers->Rdi, registers->Rsi);
                break;
            case SetAction when registers->Rsi != 0 && SignalHandler.IsHooked(process, (int)registers->Rdi):
                // The new handler would see translated addresses. It is wrapped when the next region begins.
                process->HooksAreSuspect = true;
                return Dispatcher.Stop(context, StopCause.HandlerReplaced, address);
            case SetAction when IsReadable(process, registers->Rsi + sizeof(ulong)):
                if ((((SignalAction*)registers->Rsi)->Flags & SignalAction.OnSignalStack) != 0)
                    process->SignalStackIsShared = true;
                break;
        }

        return context->X64.SystemCallStub;
    }

    /// <summary>The kernel reads a signal mask before it checks the operation, so an invalid operation tests the address.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool IsReadable(ProcessContext* process, ulong address) =>
        address >= 4096 && process->SystemCall(SetSignalMask, -1, (long)(address & ~7UL), 0, sizeof(ulong)) == -Errno.EINVAL;

    /// <summary>Has the kernel copy memory that another thread may unmap at any moment. A seccomp filter may refuse this.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool TryCopy(ProcessContext* process, void* destination, ulong source, ulong length) =>
        process->CopyMemory(process->Id, destination, source, length) == (long)length;

    /// <summary>Maps private memory that takes no room until it is used. Returns its address, or a negative error number.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static long MapSparse(ProcessContext* process, long bytes)
    {
        const int NoHugePages = 15;
        long mapped =
            process->Map(0, bytes, Libc.PROT_READ | Libc.PROT_WRITE, Libc.MAP_PRIVATE | Libc.MAP_ANONYMOUS | Libc.MAP_NORESERVE, -1);
        if (mapped >= 0)
            process->SystemCall(Advise, mapped, bytes, NoHugePages, 0);
        return mapped;
    }

    /// <summary>Replaces a 64-bit word atomically, if it has the expected value.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool TryExchange(ProcessContext* process, void* word, long expected, long value) =>
        process->CompareExchange(word, expected, value) == expected;

    [MethodImpl(Anywhere.Unoptimized)]
    public static bool IsWatched(int call)
    {
        int i = 0;
        while (Watched(i) != 0 && Watched(i) != call)
            i++;
        return Watched(i) != 0;
    }

    /// <summary>The calls that <see cref="Intercept"/> sees, by position, and then 0.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static int Watched(int i) =>
        i == 0 ? Futex : i == 1 ? Yield : i == 2 ? Protect : i == 3 ? SetAction : i == 4 ? SignalReturn
        : i == 5 ? Clone : i == 6 ? Clone3 : i == 7 ? Fork : i == 8 ? VFork : i == 9 ? Exit : 0;

    /// <summary>
    /// The child of a clone starts at the instruction after it, perhaps much later, and must go on natively without touching
    /// this thread's state. So the call is made from a part of the cache that is never overwritten.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong CloneSite(ThreadContext* context, ulong address)
    {
        // Each site begins with the original address that follows the call, by which it is found again.
        const uint SiteSize = 64;
        X64Assembler* code = &context->Linux.Clones;
        ulong next = address + InstructionLength;
        uint site = Limits.StubBytes;
        while (site < code->Position && *(ulong*)(code->Writable + site) != next)
            site += SiteSize;
        if (site == Limits.HotStart)
            return Dispatcher.Stop(context, StopCause.TooManyCloneSites, address);
        if (site < code->Position)
            return code->Executable + site + sizeof(ulong);

        code->Copy((byte*)&next, sizeof(ulong));
        code->Syscall();
        code->Mov(Rcx, Rax);
        uint inChild = code->JmpShort(ShortBranch.Jrcxz);
        code->Mov(Rcx, next);
        code->Mov(At(&context->Target), Rcx);
        code->Jmp(context->X64.ResumeStub);
        code->BindShort(inChild);
        code->Mov(Rcx, next);
        code->Jmp(Rcx);
        code->Position = site + SiteSize;
        return code->Executable + site + sizeof(ulong);
    }
}
