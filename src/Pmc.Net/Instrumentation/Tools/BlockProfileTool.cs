using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>How often a run of instructions was executed. A correction after a signal may have a negative count.</summary>
internal struct BlockCount
{
    public ulong Address;
    public long Executions;
    public int Instructions;
}

/// <summary>Counts the executions of each basic block, for exact profiles. Every translation of a block has an entry of its own.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct BlockProfileTool
{
    public BlockCount* Blocks;
    public int Count;
    public bool IsFull;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->InBlock = &PutCount;
        tool->Undo = &Undo;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCount(ThreadContext* context, Instruction* last)
    {
        BlockCount* block = Add(context, StartOfBlock(context->Points + context->PointCount - 1), context->Draft.Now.BlockLength, 0);
        Emitter.PutAddition(context, &block->Executions, 1, ToolSteps.BlockAdded);
    }

    /// <summary>Takes back the rest of a block that was counted, or adds the executed part of one that was not.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void Undo(ThreadContext* context, Point* point)
    {
        if ((point->Steps & ToolSteps.BlockAdded) != 0)
            Add(context, point->Address, point->BlockLength - point->Done, -1);
        else if (point->Done != 0)
            Add(context, StartOfBlock(point), point->Done, 1);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong StartOfBlock(Point* point)
    {
        while (point->Done != 0)
            point--;
        return point->Address;
    }

    /// <summary>Adds an entry. Once the table is full the last is reused, and the profile is lost.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static BlockCount* Add(ThreadContext* context, ulong address, int instructions, long executions)
    {
        BlockProfileTool* profile = &context->Profile;
        profile->IsFull |= profile->Count == Limits.Profile;
        BlockCount* block = profile->Blocks + (profile->IsFull ? Limits.Profile - 1 : profile->Count++);
        block->Address = address;
        block->Instructions = instructions;
        block->Executions = executions;
        return block;
    }
}
