using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

internal enum ExitKind
{
    Resume,
    LookupMiss,
    Link,
    Stale,
    SystemCall,
    InterruptReturn,

    /// <summary>A tool's own exit is this plus its <see cref="ToolId"/>.</summary>
    Tool,
}

/// <summary>What an exit tells the dispatcher. It lies in the cold part of the cache, before the exit's code.</summary>
internal struct ExitRecord
{
    public ulong Address;
    public ExitKind Kind;

    /// <summary>The branch that is to be pointed at the translation, or 0.</summary>
    public uint Link;
}

internal enum StopCause
{
    None, UnknownInstruction, Interrupt, NotExecutable, SingleStep, HandlerReplaced, TooManyCloneSites, RestartableSequence,
    SharedSignalStack, Escaped,
}

/// <summary>Entered on a stack of its own whenever translated code does not know where to go. It sets where the program resumes.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Dispatcher
{
    [MethodImpl(Anywhere.Compiled)]
    public static void Run(ThreadContext* context, Registers* registers)
    {
        bool hasRecord = context->Exit >= Limits.ColdStart;
        var record = (ExitRecord*)(context->Cold.Writable + context->Exit);
        ExitKind kind = hasRecord ? record->Kind : (ExitKind)context->Exit;
        ulong address = hasRecord ? record->Address : context->Target;
        uint link = hasRecord ? record->Link : 0;
        context->Linux.IsInSystemCall = kind == ExitKind.SystemCall ? 1 : 0;
        if (kind == ExitKind.LookupMiss)
            registers->Flags = Emitter.WithSavedFlags(context, registers->Flags);

        if (context->Regions <= 0)
        {
            // Another thread has stopped the last region.
            context->IsTranslating = context->Linux.IsInSystemCall = 0;
            registers->Rip = address;
            return;
        }

        if (kind == ExitKind.SystemCall)
        {
            registers->Rip = SystemCalls.Intercept(context, registers, address);
            return;
        }

        if (kind == ExitKind.InterruptReturn)
            address = ThreadStubs.PopInterruptFrame(registers);
        else if (kind >= ExitKind.Tool)
            context->Tools[kind - ExitKind.Tool].OnExit(context, registers, address);

        if (context->MustFlush != 0)
        {
            context->MustFlush = 0;
            CodeCache.Flush(context);
            link = 0;
        }

        registers->Rip = Resolve(context, address, kind, link);
    }

    /// <summary>Records that the thread returns to native code, and so loses its counts. Returns the address given.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong Stop(ThreadContext* context, StopCause cause, ulong address)
    {
        context->IsTranslating = context->Linux.IsInSystemCall = 0;
        context->Stops++;
        context->LastStop = cause;
        return address;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static ulong Resolve(ThreadContext* context, ulong address, ExitKind kind, uint link)
    {
        // A signal handler that was installed over our wrapper may call it. The state is recovered by then, so skip the wrapper.
        ProcessContext* process = context->Process;
        ulong asked = address;
        if (address - process->Hooks < ProcessContext.HookBytes)
            address = process->HookedHandlers[(address - process->Hooks) / ProcessContext.HookSize];

        bool needsLanding = kind == ExitKind.LookupMiss && address == asked;
        Trace* trace = CodeCache.Find(context, address);
        if ((trace == null || kind == ExitKind.Stale || (needsLanding && trace->Landing == 0)) && CodeCache.MakeRoom(context))
        {
            trace = null;
            link = 0;
        }

        if (trace == null && address == context->X64.LeaveStub)
        {
            trace = CodeCache.Add(context, address);
            trace->Kind = CodeKind.Managed;
            trace->SourceHash = trace->SourceLength = 0;
            trace->Body = (uint)(context->X64.LeftStub - context->CodeAddress);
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
}
