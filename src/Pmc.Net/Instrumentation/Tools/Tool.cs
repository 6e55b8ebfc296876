using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Each tool's place in <see cref="ThreadContext.Tools"/>.</summary>
internal enum ToolId
{
    Counting, BlockProfile, Sampling, Count,
}

internal enum Hook
{
    BeforeBlock, InBlock, BeforeAccess, BeforeCall, BeforeReturn,
}

/// <summary>What the tools' code has done at a <see cref="Point"/>. The steps are cleared at the start of each block.</summary>
[Flags]
internal enum ToolSteps : byte
{
    None = 0,
    InstructionsAdded = 1,
    BranchAdded = 2,
    BlockAdded = 4,

    /// <summary>Steps among these bits concern one instruction, and are also cleared once it has been executed.</summary>
    OfInstruction = 0xE0,
}

/// <summary>A tool's callbacks, of which any may be null. They follow the <see cref="Anywhere"/> rule.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct Tool
{
    /// <summary>
    /// These emit code once for each basic block: at its start, and where the flags are dead if there is such a place.
    /// Both are given its last instruction.
    /// </summary>
    public delegate*<ThreadContext*, Instruction*, void> BeforeBlock, InBlock;

    /// <summary>These emit code before an instruction that may access memory, before a call, and before a return.</summary>
    public delegate*<ThreadContext*, Instruction*, void> BeforeAccess, BeforeCall, BeforeReturn;

    /// <summary>
    /// Called when a signal stops the thread at a point. The rest of the block will be translated afresh, so the tool must be left
    /// with the effect of exactly those instructions that were executed.
    /// </summary>
    public delegate*<ThreadContext*, Point*, void> Undo;

    /// <summary>Called by the dispatcher when the tool's code takes its exit, with the original address to go on at.</summary>
    public delegate*<ThreadContext*, Registers*, ulong, void> OnExit;

    public bool IsOn;

    [MethodImpl(Anywhere.Compiled)]
    public static void Emit(ThreadContext* context, Hook hook, Instruction* instruction)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            var emit = hook == Hook.BeforeBlock ? tool->BeforeBlock : hook == Hook.InBlock ? tool->InBlock
                : hook == Hook.BeforeAccess ? tool->BeforeAccess : hook == Hook.BeforeCall ? tool->BeforeCall : tool->BeforeReturn;
            if (emit != null)
                emit(context, instruction);
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void UndoAll(ThreadContext* context, Point* point)
    {
        for (Tool* tool = context->Tools; tool < context->Tools + (int)ToolId.Count; tool++)
        {
            if (tool->Undo != null)
                tool->Undo(context, point);
        }
    }
}
