using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Feeds a <see cref="Instrumentation.Model"/>. Each block writes a record to a buffer, which is replayed when it is full and whenever the
/// thread enters the dispatcher or takes a signal. So the buffer is empty while the thread runs natively.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct SimulationTool
{
    /// <summary>Null until the thread is first simulated. It outlives its regions, so that the next can start warm.</summary>
    public Model* Model;

    /// <summary>Where the next record goes.</summary>
    public byte* Next;

    /// <summary>How much of <see cref="Model.Blocks"/> is in use.</summary>
    public int BlockBytes;

    /// <summary>The number of the thread's own regions that need it. Other threads change it too.</summary>
    public int Regions;

    /// <summary>The last of the process's <see cref="FollowOrders.ColdStarts"/> that the thread has made.</summary>
    public int ColdStarts;

    public BlockDraft Draft;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->BeforeBlock = &BlockRecorder.BeginBlock;
        tool->InBlock = &BlockRecorder.PutCheck;
        tool->BeforeInstruction = &BlockRecorder.PutInstruction;
        tool->AfterBlock = &BlockRecorder.EndBlock;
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

    /// <summary>Replays the records before the one that the thread is writing, and moves that to the start of the buffer.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void MakeRoom(ThreadContext* context, Registers* registers, ulong none)
    {
        Model* model = context->Simulation.Model;
        byte* record = context->Simulation.Next;
        Replay.All(context);
        for (int at = 0, bytes = Replay.BlockOf(model, record)->RecordBytes; at < bytes; at += sizeof(long))
            *(long*)(model->Records + at) = *(long*)(record + at);
        registers->R11 = (ulong)model->Records;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Undo(ThreadContext* context, Point* point, byte* signalContext)
    {
        Model* model = context->Simulation.Model;
        bool hasEnded = (point->Steps & ToolSteps.RecordEnded) != 0, isRepeating = (point->Steps & ToolSteps.RepeatBegun) != 0;
        byte* record = hasEnded ? model->Records : context->Simulation.Next;
        while (hasEnded && record + Replay.BlockOf(model, record)->RecordBytes < context->Simulation.Next)
            record += Replay.BlockOf(model, record)->RecordBytes;
        context->Simulation.Next = record;
        Replay.All(context);
        if ((point->Steps & ToolSteps.RecordBegun) == 0)
            return;

        int begun = point->Done + (isRepeating ? 1 : 0);
        RecordedBlock* block = Replay.BlockOf(model, record);
        for (RecordedAccess* access = (RecordedAccess*)(block + 1), end = access + block->AccessCount; access < end && !hasEnded; access++)
        {
            // The registers still show how far the last instruction got.
            if (access->Shape != AccessShape.Repeated || access->Step != begun - 1)
                continue;

            ulong* after = (ulong*)(record + access->WordAt + RecordedAccess.RepeatBytes) - access->Lanes;
            after[0] = *(ulong*)(signalContext + SignalHandler.RsiAt);
            after[1] = *(ulong*)(signalContext + SignalHandler.RdiAt);
            after[2] = *(ulong*)(signalContext + SignalHandler.RcxAt);
        }

        Replay.One(context, record, point->Done, begun);
    }
}
