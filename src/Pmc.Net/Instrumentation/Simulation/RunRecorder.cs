using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>The run that is being translated.</summary>
internal unsafe struct RunDraft
{
    public ulong Address;
    public RecordedEvent* Events;
    public RecordedStep* Steps;
    public SideExit* SideExits;
    public int EventCount, Length, RecordBytes, SideExitCount;

    /// <summary>The offset of its first exit, and the place in the code of the exit that it writes at its start.</summary>
    public int FirstExit;

    public uint HeaderAt;
    public bool IsOpen, MustCheck;

    /// <summary>Where the record has each register's current value, or 0. That of RSP has changed by a known amount since.</summary>
    public fixed ushort WordOf[16];

    public int StackChange;

    /// <summary>The line of code that the run has fetched last, or 0.</summary>
    public ulong FetchedLine;

    /// <summary>Where the registers after a <c>rep</c> instruction are yet to be recorded, or 0.</summary>
    public int AfterRepeatAt;

    public Effects Effects;
}

/// <summary>The code for a conditional branch that is taken, which is emitted after the end of its trace.</summary>
internal unsafe struct SideExit
{
    public ulong Target;

    /// <summary>The point just before the branch. It holds in that code too, since the branch can be executed again.</summary>
    public Point* Before;

    public uint Branch;
    public int Exit;
}

/// <summary>
/// Divides a trace into runs, and emits the code that begins and ends their records. R11 points to the record meanwhile, except at the few
/// instructions that may use it themselves.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class RunRecorder
{
    [MethodImpl(Anywhere.Unoptimized)]
    public static void LayOut(RunDraft* draft, byte** free)
    {
        const int MostEventsOfInstruction = 5;
        draft->Events = (RecordedEvent*)CacheMemory.Take(free, Limits.TraceInstructions * MostEventsOfInstruction * sizeof(RecordedEvent));
        draft->Steps = (RecordedStep*)CacheMemory.Take(free, (Limits.TraceInstructions + 1) * sizeof(RecordedStep));
        draft->SideExits = (SideExit*)CacheMemory.Take(free, Limits.TraceInstructions * sizeof(SideExit));
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void BeginBlock(ThreadContext* context, Instruction* last)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        if (draft->IsOpen)
        {
            context->Draft.Now.Bits |= PointBits.R11Saved;
            Mark(context, ToolSteps.RecordBegun);
            return;
        }

        if (context->Simulation.RunBytes == 0)
        {
            ReplayCompiler.ForgetAll(context->Simulation.Model, writesShared: true);
            AddExit(context, isTaken: false);
        }

        draft->IsOpen = draft->MustCheck = true;
        draft->Address = context->Draft.Now.Address;
        draft->FirstExit = context->Simulation.RunBytes;
        draft->EventCount = draft->Length = 0;
        draft->RecordBytes = sizeof(long);
        draft->FetchedLine = 0;
        for (int register = 0; register <= (int)R15; register++)
            draft->WordOf[register] = 0;

        PointAtRecord(context);
        context->Hot.MovQword(At(R11), 0);
        draft->HeaderAt = context->Hot.Position - sizeof(int);
        if (context->Tools[(int)ToolId.CallTree].IsOn)
        {
            Emitter.Borrow(context, Rax);
            context->Hot.Mov(Rax, At(&context->Calls.Current));
            EventRecorder.PutWord(context, Rax);
            Emitter.GiveBack(context);
        }

        Mark(context, ToolSteps.RecordBegun);
    }

    /// <summary>Has the records replayed if the buffer is full, or before a system call, in which the thread may sleep for long.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void PutCheck(ThreadContext* context, Instruction* last)
    {
        X64Assembler* code = &context->Hot;
        bool isAlways = last->Flow == ControlFlow.SystemCall, savesFlags = !isAlways && !context->Draft.AreFlagsDead;
        if (!isAlways && !context->Simulation.Model->Draft.MustCheck)
            return;

        context->Simulation.Model->Draft.MustCheck = false;
        PointAtRecord(context);
        if (savesFlags)
            Emitter.SaveFlags(context);
        if (!isAlways)
            code->Test(R11d, Model.RecordsBytes);
        uint branch = isAlways ? code->Jmp() : code->JmpIf(Condition.NotEqual);
        code->Patch(branch, Emitter.PutExit(context, ExitKind.Tool + (int)ToolId.Simulation, 0, link: code->Position));
        if (savesFlags)
            Emitter.RestoreFlags(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void EndBlock(ThreadContext* context, Instruction* last)
    {
        EventRecorder.PutAfterRepeat(context);
        PointAtRecord(context);
        if (last->Flow != ControlFlow.Conditional)
            EndRun(context);
    }

    /// <summary>Takes over the linking of a conditional branch that has just been emitted.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void AfterBranch(ThreadContext* context, uint branch, ulong target, bool endsTrace)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        SideExit* side = draft->SideExits + draft->SideExitCount++;
        side->Target = target;
        side->Before = context->Points + context->PointCount - 1;
        side->Branch = branch;
        side->Exit = AddExit(context, isTaken: true);

        // Profiles tell blocks apart, and a sample may be taken between any two.
        if (endsTrace || context->Tools[(int)ToolId.CallTree].IsOn || context->Tools[(int)ToolId.Sampling].IsOn)
            EndRun(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void EndTrace(ThreadContext* context, Instruction* none)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        for (SideExit* side = draft->SideExits; side < draft->SideExits + draft->SideExitCount; side++)
        {
            context->Hot.Bind(side->Branch);
            Emitter.Assign(&context->Draft.Now, side->Before);
            Emitter.Mark(context);
            context->Hot.MovQword(At(R11), side->Exit);
            PutEnd(context, side->Exit);
            TraceBuilder.PutJump(context, side->Target);
        }

        draft->SideExitCount = 0;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void PointAtRecord(ThreadContext* context)
    {
        if ((context->Draft.Now.Bits & PointBits.R11Saved) != 0)
            return;

        context->Hot.Mov(At(&context->X64.SavedR11), R11);
        Emitter.Change(context, PointBits.R11Saved);
        context->Hot.Mov(R11, At(&context->Simulation.Next));
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void GiveBackR11(ThreadContext* context)
    {
        if ((context->Draft.Now.Bits & PointBits.R11Saved) == 0)
            return;

        context->Hot.Mov(R11, At(&context->X64.SavedR11));
        Emitter.Change(context, PointBits.None, PointBits.R11Saved);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Mark(ThreadContext* context, ToolSteps step)
    {
        context->Draft.Now.Steps |= step;
        Emitter.Mark(context);
    }

    /// <summary>This last exit is the one that the run writes at its start, so it need not be written again.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void EndRun(ThreadContext* context)
    {
        Model* model = context->Simulation.Model;
        RunDraft* draft = &model->Draft;
        PutEnd(context, *(int*)(context->Hot.Writable + draft->HeaderAt) = AddExit(context, isTaken: false));

        var run = (RecordedRun*)(model->Runs + context->Simulation.RunBytes);
        for (var exit = (RunExit*)(model->Runs + draft->FirstExit); exit < run; exit++)
            exit->ToRun = (ushort)((byte*)run - (byte*)exit);
        run->Address = draft->Address;
        run->EventCount = draft->EventCount;
        run->HasContext = context->Tools[(int)ToolId.CallTree].IsOn;

        var end = (long*)(run + 1);
        for (var word = (long*)draft->Events; word < draft->Events + draft->EventCount;)
            *end++ = *word++;
        for (var word = (long*)draft->Steps; word <= draft->Steps + draft->Length;)
            *end++ = *word++;
        context->Simulation.RunBytes = (int)((byte*)end - model->Runs);
        draft->IsOpen = false;
    }

    /// <summary>Returns its offset.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int AddExit(ThreadContext* context, bool isTaken)
    {
        Model* model = context->Simulation.Model;
        int at = context->Simulation.RunBytes;
        var exit = (RunExit*)(model->Runs + at);
        context->Simulation.RunBytes += sizeof(RunExit);
        exit->Code = model->Replays.Leave;
        exit->RecordBytes = (ushort)model->Draft.RecordBytes;
        exit->Length = (byte)model->Draft.Length;
        exit->IsTaken = isTaken;
        exit->Replays = 0;
        return at;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutEnd(ThreadContext* context, int exit)
    {
        context->Hot.Lea(R11, At(R11, ((RunExit*)(context->Simulation.Model->Runs + exit))->RecordBytes));
        context->Hot.Mov(At(&context->Simulation.Next), R11);
        Mark(context, ToolSteps.RecordEnded);
        GiveBackR11(context);
    }
}
