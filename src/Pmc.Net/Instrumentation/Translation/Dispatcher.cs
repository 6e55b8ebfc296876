using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>Entered on a stack of its own whenever translated code does not know where to go. It sets where the program resumes.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Dispatcher
{
    public const uint Protect = 10;

    private const ulong SignalAction = 13, SignalReturn = 15, Yield = 24, Clone = 56, Fork = 57, VFork = 58, Futex = 202, Clone3 = 435;
    private const ulong SystemCallLength = 2, FutexOperationMask = 0x7F, FutexWake = 1, Executable = 4;

    /// <summary>The system calls that are not made from a trace, by position, and then 0.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static uint WatchedCall(int i)
    {
        const ulong Bytes = Futex | SignalAction << 8 | SignalReturn << 16 | Yield << 24 | Clone << 32 | Fork << 40 | VFork << 48;
        return i == 0 ? (uint)Clone3 : i == 1 ? Protect : (byte)(Bytes >> 8 * (i - 2));
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Run(ThreadContext* context, Registers* registers)
    {
        bool hasRecord = context->Exit >= Limits.ColdStart;
        var record = (ExitRecord*)(context->Cold.Writable + context->Exit);
        ExitKind kind = hasRecord ? record->Kind : (ExitKind)context->Exit;
        ulong address = hasRecord ? record->Address : context->Target;
        uint link = hasRecord ? record->Link : 0;
        context->IsInSystemCall = kind == ExitKind.SystemCall ? 1 : 0;
        if (kind == ExitKind.LookupMiss)
            registers->Flags = Recovery.WithSavedFlags(context, registers->Flags);

        if (context->Regions <= 0)
        {
            // Another thread has stopped the last region.
            context->IsTranslating = context->IsInSystemCall = 0;
            registers->Rip = address;
            return;
        }

        if (kind == ExitKind.SystemCall)
        {
            registers->Rip = MakeSystemCall(context, registers, address);
            return;
        }

        if (kind == ExitKind.InterruptReturn)
        {
            var frame = (ulong*)registers->Rsp;
            address = frame[0];
            registers->Flags = frame[2];
            registers->Rsp = frame[3];
        }
        else if (kind == ExitKind.Sample)
        {
            SampleRecorder.Record(context, registers, address);
        }

        if (context->MustFlush != 0)
        {
            context->MustFlush = 0;
            CodeCache.Flush(context);
            link = 0;
        }

        registers->Rip = Resolve(context, address, kind, link);
    }

    /// <summary>Returns the thread to native code, where the counts are lost.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static ulong Stop(ThreadContext* context, StopCause cause, ulong address)
    {
        context->IsTranslating = context->IsInSystemCall = 0;
        context->Stops++;
        context->LastStop = cause;
        return context->LastStopAt = address;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static ulong Resolve(ThreadContext* context, ulong address, ExitKind kind, uint link)
    {
        // A handler that was installed over ours may call ours, whose work has been done by then.
        ProcessContext* process = context->Process;
        ulong asked = address;
        if (address - process->Hooks < ProcessContext.MaxHooks * ProcessContext.HookSize)
            address = process->HookedHandlers[(address - process->Hooks) / ProcessContext.HookSize];

        bool needsLanding = kind == ExitKind.LookupMiss && address == asked;
        Trace* trace = CodeCache.Find(context, address);
        if ((trace == null || kind == ExitKind.Stale || (needsLanding && trace->Landing == 0)) && CodeCache.MakeRoom(context))
        {
            trace = null;
            link = 0;
        }

        if (trace == null && address == context->LeaveStub)
        {
            trace = CodeCache.Add(context, address);
            trace->Kind = CodeKind.Managed;
            trace->SourceHash = trace->SourceLength = 0;
            trace->Body = (uint)(context->LeftStub - context->CodeAddress);
        }
        else if (trace == null || kind == ExitKind.Stale)
        {
            StopCause earlier = context->LastStop;
            trace = TraceBuilder.Translate(context, address, trace, needsLanding);
            if (trace == null)
                return Stop(context, context->LastStop, address);
            context->LastStop = earlier;
        }

        if (needsLanding)
            TraceBuilder.Publish(context, trace);
        if (link != 0)
            context->Hot.Patch(link, context->CodeAddress + trace->Body);
        return context->CodeAddress + trace->Body;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static ulong MakeSystemCall(ThreadContext* context, Registers* registers, ulong address)
    {
        ulong number = (uint)registers->Rax, next = address + SystemCallLength;
        if (number == SignalReturn)
        {
            ulong* interrupted = Recovery.RegistersOf((byte*)registers->Rsp) + Recovery.Rip;
            context->Target = *interrupted;
            *interrupted = context->ResumeStub;
        }
        else if (number == Futex && (registers->Rsi & FutexOperationMask) == FutexWake)
        {
            // Made from here to see its result: a thread that wakes another may be handing work over.
            long woken = context->Process->SystemCall((long)Futex, (long)registers->Rdi, (long)registers->Rsi, (long)registers->Rdx, 0);
            context->Contacts += woken > 0 ? woken : 0;
            registers->Rax = (ulong)woken;
            context->Target = next;
            return context->ResumeStub;
        }
        else if (number == Yield)
        {
            // So may one that spins for an answer, from a thread that was awake already.
            context->Contacts++;
            context->Target = next;
        }
        else if (number == Protect)
        {
            if ((registers->Rdx & Executable) != 0)
                PatchWatch.BeforeProtect(context->Process, registers->Rdi, registers->Rsi);
            context->Target = next;
        }
        else if (number is not (SignalAction or Futex))
        {
            return CloneSite(context, address);
        }
        else if (number == SignalAction && registers->Rsi != 0 && Recovery.IsHooked(context->Process, (int)registers->Rdi))
        {
            // The new handler would see translated addresses. It is wrapped when the next region begins.
            context->Process->HooksAreSuspect = true;
            return Stop(context, StopCause.HandlerReplaced, address);
        }
        else
        {
            if (number == SignalAction && CodeClassifier.IsReadable(context->Process, registers->Rsi + 8)
                && (((ulong*)registers->Rsi)[1] & Recovery.OnSignalStack) != 0)
            {
                context->Process->SignalStackIsShared = true;
            }

            context->Target = next;
        }

        return context->SystemCallStub;
    }

    /// <summary>
    /// The child of a clone starts at the instruction after it, perhaps much later, and must go on natively without touching
    /// this thread's state. So the call is made from a part of the cache that is never overwritten.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static ulong CloneSite(ThreadContext* context, ulong address)
    {
        const uint SiteSize = 64, NextAt = 2 + 3 + 2;
        CodeWriter* code = &context->Clones;
        ulong next = address + SystemCallLength;
        uint site = Limits.StubBytes;
        while (site < code->Position && *(ulong*)(code->Writable + site + NextAt + 2) != next)
            site += SiteSize;
        if (site == Limits.HotStart)
            return Stop(context, StopCause.TooManyCloneSites, address);
        if (site < code->Position)
            return code->Executable + site;

        code->Put(0x0F05_4889C1_E316); // syscall; mov rcx, rax; jrcxz to the child's part
        code->Put64(Op.SetRcx, next);
        code->PutRelative(0x48890D, &context->Target); // mov [Target], rcx
        code->PutRelative(Op.Jump, (void*)context->ResumeStub);
        code->Put64(Op.SetRcx, next);
        code->Put(0xFFE1); // jmp rcx
        code->Position = site + SiteSize;
        return code->Executable + site;
    }
}
