using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Each tool's place in <see cref="ThreadContext.Tools"/>.</summary>
internal enum ToolId
{
    Counting, CallTree, Sampling, Simulation, Count,
}

/// <summary>The callbacks that emit code, in the order of their fields in a <see cref="Tool"/>.</summary>
internal enum Hook
{
    BeforeBlock, InBlock, AfterBlock, BeforeInstruction, BeforeCall, BeforeReturn, BeforeJump, AtArrival, AfterTrace,
}

/// <summary>What the tools' code has done at a <see cref="Point"/>. The steps are cleared at the start of each block.</summary>
[Flags]
internal enum ToolSteps : byte
{
    None = 0,
    InstructionsAdded = 1,
    BranchAdded = 2,
    BlockAdded = 4,
    SystemCallAdded = 8,
    CallEntered = 16,
    RecordBegun = 32,
    RecordEnded = 64,

    /// <summary>This step concerns one instruction, and is also cleared once that has been executed.</summary>
    RepeatBegun = 128,
}

/// <summary>A tool's callbacks, of which any may be null. They follow the <see cref="Anywhere"/> rule.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct Tool
{
    /// <summary>
    /// These emit code once for each basic block: at its start, where the flags are dead if there is such a place, and at its end, though
    /// before a transfer that ends it. They are given its last instruction.
    /// </summary>
    public delegate*<ThreadContext*, Instruction*, void> BeforeBlock, InBlock, AfterBlock;

    /// <summary>These emit code before any instruction, a call, a return and an unconditional jump.</summary>
    public delegate*<ThreadContext*, Instruction*, void> BeforeInstruction, BeforeCall, BeforeReturn, BeforeJump;

    /// <summary>Emits code where a return or an indirect transfer arrives, which may change R11 and the flags. It gets null.</summary>
    public delegate*<ThreadContext*, Instruction*, void> AtArrival;

    /// <summary>Emits code after the end of a trace. It gets null.</summary>
    public delegate*<ThreadContext*, Instruction*, void> AfterTrace;

    /// <summary>Does the work of <see cref="AtArrival"/>'s code when the thread arrives through the dispatcher instead.</summary>
    public delegate*<ThreadContext*, Registers*, ulong, void> OnArrival;

    /// <summary>Called with the recovered <c>ucontext_t</c> before a fault's handler runs translated.</summary>
    public delegate*<ThreadContext*, byte*, void> OnFault;

    /// <summary>
    /// Called when a signal stops the thread at a point. The rest of the block will be translated afresh, so the tool must be left
    /// with the effect of exactly those instructions that were executed. It also gets the recovered <c>ucontext_t</c>.
    /// </summary>
    public delegate*<ThreadContext*, Point*, byte*, void> Undo;

    /// <summary>Called by the dispatcher when the tool's code takes its exit, with the exit's address.</summary>
    public delegate*<ThreadContext*, Registers*, ulong, void> OnExit;

    public bool IsOn;

    /// <summary>
    /// Switches a tool on, given the method that sets its callbacks, or off. If it returns true, the cache must be emptied.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool Switch(ThreadContext* context, ToolId id, delegate*<Tool*, void> attach)
    {
        Tool* tool = context->Tools + (int)id;
        if (tool->IsOn == (attach != null))
            return false;

        for (int i = 0; i < sizeof(Tool); i++)
            ((byte*)tool)[i] = 0;
        tool->IsOn = attach != null;
        if (tool->IsOn)
            attach(tool);
        return true;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Arrive(ThreadContext* context, Registers* registers, ulong address)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            if (tool->OnArrival != null)
                tool->OnArrival(context, registers, address);
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Fault(ThreadContext* context, byte* signalContext)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            if (tool->OnFault != null)
                tool->OnFault(context, signalContext);
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Emit(ThreadContext* context, Hook hook, Instruction* instruction)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            var emit = (&tool->BeforeBlock)[(int)hook];
            if (emit != null)
                emit(context, instruction);
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void UndoAll(ThreadContext* context, Point* point, byte* signalContext)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            if (tool->Undo != null)
                tool->Undo(context, point, signalContext);
        }
    }
}
