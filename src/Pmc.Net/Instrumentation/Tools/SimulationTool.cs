using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Feeds a <see cref="Instrumentation.Model"/>. Each run of instructions writes a record to a buffer, which is replayed when it is full and
/// whenever the thread enters the dispatcher or takes a signal. So the buffer is empty while the thread runs natively.
/// </summary>
/// <remarks>It is compiled only for a first simulation, so the translator must call none of it while a thread only counts.</remarks>
[ExcludeFromCodeCoverage]
internal unsafe struct SimulationTool
{
    /// <summary>Null until the thread is first simulated. It outlives its regions, so that the next can start warm.</summary>
    public Model* Model;

    /// <summary>Where the next record goes.</summary>
    public byte* Next;

    /// <summary>How much of <see cref="Model.Runs"/> is in use.</summary>
    public int RunBytes;

    /// <summary>How often that has been full since a region last began. It is kept once the room has grown.</summary>
    public int Overflows;

    /// <summary>The number of the thread's own regions that need it. Other threads change it too.</summary>
    public int Regions;

    /// <summary>The last of the process's <see cref="FollowOrders.ColdStarts"/> that the thread has made.</summary>
    public int ColdStarts;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->BeforeBlock = &RunRecorder.BeginBlock;
        tool->InBlock = &RunRecorder.PutCheck;
        tool->BeforeInstruction = &EventRecorder.PutInstruction;
        tool->AfterBlock = &RunRecorder.EndBlock;
        tool->AfterTrace = &RunRecorder.EndTrace;
        tool->OnExit = &MakeRoom;
        tool->Undo = &Undo;
    }

    /// <summary>Simulates a machine from now on. Returns false if its memory is refused. It may ask for the cache to be emptied.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static bool TryStart(ThreadContext* context, ulong shape, bool isCold)
    {
        SimulationTool* tool = &context->Simulation;
        if (tool->Model == null)
        {
            if ((tool->Model = Instrumentation.Model.Create(context)) == null)
                return false;
            tool->Next = tool->Model->Records;
        }

        tool->Overflows = IsLarge(context) ? tool->Overflows : 0;
        if (isCold || tool->Model->Shape != shape)
            Instrumentation.Model.Reset(tool->Model, shape);
        if (Tool.Switch(context, ToolId.Simulation, &Attach))
            context->MustFlush = 1;
        return true;
    }

    /// <summary>It may ask for the cache to be emptied.</summary>
    /// <param name="context">A thread that is not in translated code.</param>
    /// <param name="forgets">The context will serve another thread, which must not find this one's lines.</param>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Stop(ThreadContext* context, bool forgets)
    {
        if (forgets)
            context->Simulation.Model->Shape = 0;
        if (Tool.Switch(context, ToolId.Simulation, null))
            context->MustFlush = 1;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static bool IsLarge(ThreadContext* context) => context->Simulation.Overflows >= Instrumentation.Model.OverflowsBeforeGrowing;

    /// <summary>Whether the runs of one more trace may not fit.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool IsFull(ThreadContext* context) => context->Simulation.RunBytes + Limits.Headroom
        > (IsLarge(context) ? Instrumentation.Model.MostRunBytes : Instrumentation.Model.FirstRunBytes);

    /// <summary>Called when the cache is emptied.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void ForgetRuns(ThreadContext* context)
    {
        ReplayCompiler.ForgetAll(context->Simulation.Model, writesShared: false);
        context->Simulation.Next = context->Simulation.Model->Records;
        context->Simulation.Overflows += IsFull(context) ? 1 : 0;
        context->Simulation.RunBytes = 0;
    }

    /// <summary>Replays the records before the one that the thread is writing, and moves that to the start of the buffer.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void MakeRoom(ThreadContext* context, Registers* registers, ulong none)
    {
        long* record = (long*)context->Simulation.Next, start = (long*)context->Simulation.Model->Records;
        Replay.All(context);
        for (long i = 0, words = Replay.ExitOf(context->Simulation.Model, (byte*)record)->RecordBytes / sizeof(long); i < words; i++)
            start[i] = record[i];
        registers->R11 = (ulong)start;
    }

    /// <summary>Replays the part of the current run that has been executed, even if its record has been ended in advance.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void Undo(ThreadContext* context, Point* point, byte* signalContext)
    {
        Model* model = context->Simulation.Model;
        bool hasEnded = (point->Steps & ToolSteps.RecordEnded) != 0;
        byte* record = context->Simulation.Next;
        for (byte* next = model->Records; hasEnded && next < context->Simulation.Next; next += Replay.ExitOf(model, next)->RecordBytes)
            record = next;
        context->Simulation.Next = record;
        if (context->Simulation.RunBytes != 0)
            Replay.All(context);
        if ((point->Steps & ToolSteps.RecordBegun) == 0)
            return;

        RunExit* exit = Replay.ExitOf(model, record);
        var run = (RecordedRun*)((byte*)exit + exit->ToRun);
        RecordedEvent* each = (RecordedEvent*)(run + 1), end = each + run->EventCount;
        int done = 0;
        while (run->Address + ((RecordedStep*)end)[done].Offset < point->Address)
            done++;
        int begun = done + ((point->Steps & ToolSteps.RepeatBegun) != 0 ? 1 : 0);
        for (; each < end && !hasEnded; each++)
        {
            // The registers still show how far the last instruction got.
            if (each->Shape != AccessShape.Repeated || each->Step != begun - 1)
                continue;

            ulong* after = (ulong*)(record + each->WordAt + RecordedEvent.RepeatBytes) - each->Lanes;
            after[0] = *(ulong*)(signalContext + SignalHandler.RsiAt);
            after[1] = *(ulong*)(signalContext + SignalHandler.RdiAt);
            after[2] = *(ulong*)(signalContext + SignalHandler.RcxAt);
        }

        Replay.InOrder(context, record, done, begun);
    }
}
