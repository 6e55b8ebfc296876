using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Runs the records that translated code has written through the thread's <see cref="Model"/>. <see cref="InOrder"/> defines the result,
/// and <see cref="ReplayCompiler"/> makes a short cut for the records that come often.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Replay
{
    private const int ReplaysBeforeCompiling = 6;

    /// <summary>Replays the complete records, and empties the buffer.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void All(ThreadContext* context)
    {
        Model* model = context->Simulation.Model;
        byte* end = context->Simulation.Next;
        bool isProfiled = context->Calls.Tree != null && context->Calls.Tree->Event >= Counter.Cycles;

        // The exit at offset 0 never has code, so it ends the compiled replays. An unfinished record may begin there.
        long unfinished = *(long*)end;
        *(long*)end = 0;
        for (byte* record = model->Records; record < end && (isProfiled || (record = model->Replays.Enter(record)) < end);)
        {
            RunExit* exit = ExitOf(model, record);
            InOrder(context, record, exit->Length, exit->Length);
            if (!isProfiled && exit->Replays <= ReplaysBeforeCompiling && ++exit->Replays == ReplaysBeforeCompiling)
                ReplayCompiler.Compile(model, exit);
            record += exit->RecordBytes;
        }

        *(long*)end = unfinished;
        context->Simulation.Next = model->Records;
        ReplayCompiler.Publish(model);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static RunExit* ExitOf(Model* model, byte* record) => (RunExit*)(model->Runs + *(long*)record);

    /// <summary>Replays a record event by event.</summary>
    /// <param name="context">The thread.</param>
    /// <param name="record">The record.</param>
    /// <param name="done">How many of its run's instructions were executed.</param>
    /// <param name="begun">How many made accesses. That is one more if a signal stopped a <c>rep</c> instruction.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static void InOrder(ThreadContext* context, byte* record, int done, int begun)
    {
        Model* model = context->Simulation.Model;
        MemoryModel* memory = &model->Memory;
        if (model->Branches.Numbers.Count >= BranchModel.MostSites - 2 * Limits.TraceInstructions
            || memory->CodeNumbers.Count >= MemoryModel.MostCodeLines - Limits.TraceInstructions)
        {
            Model.Reset(model, model->Shape);
        }

        if (memory->StackLine == 0)
            memory->StackLine = (long)(context->X64.EntryStack >> MemoryModel.LineBits);
        var exit = (RunExit*)(model->Runs + *(long*)record);
        var run = (RecordedRun*)((byte*)exit + exit->ToRun);
        var each = (RecordedEvent*)(run + 1);
        var steps = (RecordedStep*)(each + run->EventCount);

        // In a profile, whatever is added to its event is charged to an instruction. The first counter never changes here.
        CallTree* tree = run->HasContext ? context->Calls.Tree : null;
        long* profiled = memory->Totals + (int)(tree != null && tree->Event >= Counter.Cycles ? tree->Event : 0);
        long charged = *profiled;
        for (; each < steps && each->Step < begun; each++)
        {
            each = One(model, record, each, (RecordedEvent*)steps);
            if (*profiled != charged)
                charged += Charge(tree, record, run->Address + steps[each->Step].Offset, 0, *profiled - charged);
        }

        memory->Totals[(int)Counter.Cycles] += steps[done].Ticks;
        memory->Totals[(int)Counter.Loads] += steps[done].Loads;
        memory->Totals[(int)Counter.Stores] += steps[done].Stores;
        if (*profiled != charged)
            Charge(tree, record, run->Address, done, *profiled - charged);
    }

    /// <summary>Compiled replays call this for some events. A negative argument is the address of a line of code to fetch.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Events(Model* model, byte* record, int which)
    {
        if (which < 0)
        {
            MemoryModel.Touch(&model->Memory, (ulong)(long)which, 1, MemoryUse.Fetch);
            return;
        }

        var each = (RecordedEvent*)(model->Runs + (which >> ReplayCompiler.CountBits));
        for (RecordedEvent* end = each + (which & (1 << ReplayCompiler.CountBits) - 1); each < end; each++)
            each = One(model, record, each, end);
    }

    /// <summary>Returns the last event that it dealt with, as both accesses of a <c>rep</c> instruction are replayed together.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static RecordedEvent* One(Model* model, byte* record, RecordedEvent* each, RecordedEvent* end)
    {
        MemoryModel* memory = &model->Memory;
        ulong word = each->WordAt == 0 ? 0 : *(ulong*)(record + each->WordAt);
        if (each->Shape != AccessShape.Plain)
            return IrregularAccesses.Replay(memory, record, each, end);
        if (each->Kind <= EventKind.Fetch)
        {
            if (each->Kind == EventKind.Access)
                MemoryModel.Touch(memory, word + (ulong)each->Offset, each->Size, each->Use);
            else
                MemoryModel.Touch(memory, MemoryModel.PlaceCode(memory, each), 1, MemoryUse.Fetch);
            return each;
        }

        var exit = (RunExit*)(model->Runs + *(long*)record);
        BranchSite* site = BranchModel.SiteOf(&model->Branches, each);
        if (!(each->Kind == EventKind.IndirectBranch ? BranchModel.PredictsTarget(&model->Branches, site, word)
            : BranchModel.PredictsOutcome(&model->Branches, site, exit->IsTaken && each->Step == exit->Length - 1 ? 1u : 0)))
        {
            memory->Totals[(int)Counter.BranchMisses]++;
            memory->Totals[(int)Counter.Cycles] += Weights.Misprediction;
        }

        if (site->Dependents != 0 && site->Varies)
            ReplayCompiler.ForgetDependents(model, site);
        return each;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static long Charge(CallTree* tree, byte* record, ulong address, int length, long amount)
    {
        CallContext* context = *(CallContext**)(record + RecordedRun.ContextAt);
        CallTree.Get(tree, context, CallTree.KeyOf(RecordKind.Charge, address, length))->Count += amount;
        return amount;
    }
}
