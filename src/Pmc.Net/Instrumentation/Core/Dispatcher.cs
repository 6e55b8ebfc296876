using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

internal enum ExitKind
{
    Resume,
    LookupMiss,

    /// <summary>An indirect transfer has found its landing, and a tool needs the dispatcher there.</summary>
    Arrival,

    /// <summary>A simulated thread is returning to native code, and has records to replay first.</summary>
    Leaving,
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

    /// <summary>The branch that is to be pointed at the translation, or 0. For a tool's exit, where its block goes on, or 0.</summary>
    public uint Link;
}

internal enum StopCause
{
    None, UnknownInstruction, Interrupt, NotExecutable, SingleStep, HandlerReplaced, TooManyCloneSites, RestartableSequence,
    SharedSignalStack, Escaped, OtherTranslator, NoMemoryForModel, OtherMachine,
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
        context->Linux.IsInSystemCall = 0;
        if (kind >= ExitKind.Tool && link != 0)
        {
            registers->Rip = context->CodeAddress + link;
            context->Tools[kind - ExitKind.Tool].OnExit(context, registers, address);
            return;
        }

        if (context->Simulation.RunBytes != 0)
            Replay.All(context);
        if (kind == ExitKind.Leaving)
        {
            registers->Rip = context->X64.LeftStub;
            return;
        }

        if (kind is ExitKind.LookupMiss or ExitKind.Arrival)
            registers->Flags = Emitter.WithSavedFlags(context, registers->Flags);
        if (context->Follow.Newborn != null)
            Births.AfterClone(context, (long)registers->Rax);
        if (context->MustObey != 0)
            Follower.Obey(context);

        if (context->Regions <= 0)
        {
            // Another thread has stopped the last region.
            registers->Rip = Leave(context, address);
            return;
        }

        if (kind == ExitKind.SystemCall)
        {
            context->Linux.Call = registers->Rax;
            context->Linux.IsInSystemCall = 1;
            registers->Rip = SystemCalls.Intercept(context, registers, address);
            return;
        }

        if (kind == ExitKind.InterruptReturn)
            address = ThreadStubs.PopInterruptFrame(registers);
        else if (kind >= ExitKind.Tool)
            context->Tools[kind - ExitKind.Tool].OnExit(context, registers, address);

        // Every context's entry stub lies at the same place in its page.
        if (context->Follow.Phase != FollowerPhase.None && (ushort)(address - context->X64.EnterStub) % 4096 == 0)
        {
            registers->Rip = address;
            if (Follower.MakesWay(context, registers, &registers->Rip))
                return;
            address = registers->Rip;
        }

        if (kind is not (ExitKind.Link or ExitKind.Stale))
            Tool.Arrive(context, registers, address);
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
        ThreadContext* host = context->Follow.Host;
        if (host != null)
        {
            Follower.TakeOverFromGuest(host);
            Stop(host, cause, address);
        }

        context->LastStop = cause;
        context->Stops++;
        context->IsTranslating = context->Linux.IsInSystemCall = 0;

        // A thread that has escaped from translated code leaves records that must not be replayed later.
        if (context->Simulation.Model != null)
            context->Simulation.Next = context->Simulation.Model->Records;
        return address;
    }

    /// <summary>Returns where the thread goes on: in native code, or in its follower if it has one waiting.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong Leave(ThreadContext* context, ulong address)
    {
        ThreadContext* host = context->Follow.Host;
        context->IsTranslating = 0;
        if (host == null)
            return address;

        host->Target = address;
        host->IsTranslating = 1;
        return host->X64.ResumeStub;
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
            trace->NeedsFlags = false;
            trace->SourceHash = trace->SourceLength = 0;
            bool isSimulated = context->Tools[(int)ToolId.Simulation].IsOn;
            trace->Body = (uint)((isSimulated ? context->X64.LeavingStub : context->X64.LeftStub) - context->CodeAddress);
        }
        else if (trace == null || kind == ExitKind.Stale)
        {
            StopCause earlier = context->LastStop;
            bool followsJump = link != 0 && link + sizeof(int) == context->Hot.Position && context->Hot.Writable[link - 1] == 0xE9
                && trace == null;
            trace = TraceBuilder.Translate(context, address, trace, needsLanding, followsJump);
            link = followsJump ? 0 : link;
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
