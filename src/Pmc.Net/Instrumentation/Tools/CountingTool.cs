using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Counts instructions and system calls, and branches once they are asked for. Each basic block adds its share.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct CountingTool
{
    /// <summary>Each counter is a sum of several words that blocks take in turn, as additions to one would wait for each other.</summary>
    public const int Lanes = 16;

    public const int Words = CounterTotals.Exact * Lanes + CounterTotals.Length - CounterTotals.Exact;

    /// <summary>The lanes of each exact <see cref="Counter"/>, and then one word for each simulated one.</summary>
    public long* Table;

    /// <summary>A bit for each counter that is wanted. Only that of branches makes a difference.</summary>
    public int Wanted;

    /// <summary>All blocks add to the first lane, so that translated code can compare the count with a threshold.</summary>
    public bool HasOneLane;

    public int NextLane;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->InBlock = &PutCounts;
        tool->Undo = &Undo;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static long* LanesOf(ThreadContext* context, Counter counter) =>
        context->Counting.Table
            + (counter < Counter.Cycles ? (int)counter * Lanes : CounterTotals.Exact * Lanes + (counter - Counter.Cycles));

    /// <summary>Writes the total of each <see cref="Counter"/>, or of the first few.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Read(ThreadContext* context, long* totals, int count = CounterTotals.Length)
    {
        totals[(int)Counter.Stops] = context->Stops;
        for (int counter = (int)Counter.Instructions; counter < count; counter++)
            totals[counter] = Total(context, (Counter)counter);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static long Total(ThreadContext* context, Counter counter)
    {
        if (counter >= Counter.Cycles)
            return *LanesOf(context, counter);

        long sum = 0;
        for (long* lane = context->Counting.Table + (int)counter * Lanes, end = lane + Lanes; lane < end; lane += 4)
            sum += lane[0] + lane[1] + lane[2] + lane[3];
        return sum;
    }

    /// <summary>Adds to the counters that are wanted. If it returns true, the cache must be emptied.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool Want(ThreadContext* context, int counters)
    {
        bool isNew = (counters & ~context->Counting.Wanted & 1 << (int)Counter.Branches) != 0;
        context->Counting.Wanted |= counters;
        return isNew;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCounts(ThreadContext* context, Instruction* last)
    {
        int lane = context->Counting.HasOneLane ? 0 : context->Counting.NextLane++ & (Lanes - 1);
        var length = (sbyte)context->Draft.Now.BlockLength;
        Emitter.PutAddition(context, LanesOf(context, Counter.Instructions) + lane, length, ToolSteps.InstructionsAdded);
        if (last->Flow is > ControlFlow.Next and <= ControlFlow.Return && (context->Counting.Wanted & 1 << (int)Counter.Branches) != 0)
            Emitter.PutAddition(context, LanesOf(context, Counter.Branches) + lane, 1, ToolSteps.BranchAdded);
        if (last->Flow == ControlFlow.SystemCall)
            Emitter.PutAddition(context, LanesOf(context, Counter.SystemCalls), 1, ToolSteps.SystemCallAdded);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Undo(ThreadContext* context, Point* point, byte* signalContext)
    {
        int added = (point->Steps & ToolSteps.InstructionsAdded) != 0 ? point->BlockLength : 0;
        *LanesOf(context, Counter.Instructions) += point->Done - added;
        if ((point->Steps & ToolSteps.BranchAdded) != 0)
            *LanesOf(context, Counter.Branches) -= 1;
        if ((point->Steps & ToolSteps.SystemCallAdded) != 0)
            *LanesOf(context, Counter.SystemCalls) -= 1;
    }
}
