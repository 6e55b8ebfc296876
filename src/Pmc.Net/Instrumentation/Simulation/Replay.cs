using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Runs the records that translated code has written through the thread's <see cref="Model"/>. <see cref="InOrder"/> defines the result.
/// The other ways are short cuts for records that have a <see cref="RunSummary"/>.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Replay
{
    // So many bytes of records cannot overflow the parts of RunSummary.Work.
    private const int Batch = 4000;

    /// <summary>Replays the complete records, and empties the buffer.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void All(ThreadContext* context)
    {
        Model* model = context->Simulation.Model;
        byte* end = context->Simulation.Next;
        bool isProfiled = context->Calls.Tree != null && context->Calls.Tree->Event >= Counter.Cycles;
        for (byte* record = model->Records; record < end;)
        {
            byte* batchEnd = record + Batch < end ? record + Batch : end;
            if (!isProfiled && (record = Uneventful(model, record, batchEnd)) >= batchEnd)
                continue;

            var exit = (RunExit*)(model->Runs + (*(uint*)record >> RecordedRun.LengthBits));
            if (!isProfiled && model->HaveAccessesHit && model->Branches.Numbers.Count < BranchModel.MostSites - 1)
            {
                AfterAccesses(model, record, (RunSummary*)(model->Summaries + exit->Summary));
            }
            else
            {
                InOrder(context, record, exit->Length, exit->Length, exit->IsTaken);
                if (exit->Summary == 0 && exit->HasRun && !isProfiled)
                    RunSummary.Build(model, record, exit);
                exit->HasRun = true;
            }

            record += (*(uint*)record & RecordedRun.LengthMask) * sizeof(ulong);
        }

        context->Simulation.Next = model->Records;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static RecordedRun* RunOf(Model* model, byte* record) =>
        (RecordedRun*)(model->Runs + ((RunExit*)(model->Runs + (*(uint*)record >> RecordedRun.LengthBits)))->Run);

    /// <summary>Replays a record event by event.</summary>
    /// <param name="context">The thread.</param>
    /// <param name="record">The record.</param>
    /// <param name="done">How many of its run's instructions were executed.</param>
    /// <param name="begun">How many made accesses. That is one more if a signal stopped a <c>rep</c> instruction.</param>
    /// <param name="isTaken">The last of them is a conditional branch that was taken.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static void InOrder(ThreadContext* context, byte* record, int done, int begun, bool isTaken)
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
        RecordedRun* run = RunOf(model, record);
        var each = (RecordedEvent*)(run + 1);
        var steps = (RecordedStep*)(each + run->EventCount);

        // In a profile, whatever is added to its event is charged to an instruction. The first counter never changes here.
        CallTree* tree = run->HasContext ? context->Calls.Tree : null;
        long* profiled = memory->Totals + (int)(tree != null && tree->Event >= Counter.Cycles ? tree->Event : 0);
        long charged = *profiled;
        for (; each < steps && each->Step < begun; each++)
        {
            ulong word = each->WordAt == 0 ? 0 : *(ulong*)(record + each->WordAt);
            if (each->Kind >= EventKind.ConditionalBranch)
                Predict(model, BranchModel.SiteAt(&model->Branches, (ulong)each->Offset), word, isTaken && each->Step == done - 1 ? 1u : 0);
            else if (each->Shape == AccessShape.Plain)
                MemoryModel.Touch(memory, word + (ulong)each->Offset, each->Size, each->Use);
            else
                each = IrregularAccesses.Replay(memory, record, each, (RecordedEvent*)steps);
            if (*profiled != charged)
                charged += Charge(tree, record, run->Address + steps[each->Step].Offset, 0, *profiled - charged);
        }

        memory->Totals[(int)Counter.Cycles] += steps[done].Ticks;
        memory->Totals[(int)Counter.Loads] += steps[done].Loads;
        memory->Totals[(int)Counter.Stores] += steps[done].Stores;
        if (*profiled != charged)
            Charge(tree, record, run->Address, done, *profiled - charged);
    }

    /// <summary>
    /// Replays records for as long as they only hit and teach the predictors nothing, and returns the first other. That one's hits may
    /// have been noted, which is harmless, as they are noted again in the same order. Most of the simulation's time is spent here, so it
    /// calls nothing and keeps few values.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static byte* Uneventful(Model* model, byte* record, byte* end)
    {
        ulong now = model->Memory.Now, work = 0;
        do
        {
            uint header = *(uint*)record;
            uint summaryAt = *(uint*)((byte*)model + (nuint)(header >> RecordedRun.LengthBits) + Model.RunsAt);
            var summary = (RunSummary*)((byte*)model + (nuint)summaryAt + Model.SummariesAt);
            var span = (AccessSpan*)(summary + 1);
            for (byte* last = (byte*)summary + summary->SpansEnd; span < last; span++)
            {
                ulong address = *(ulong*)(record + span->WordAt) + (ulong)span->Offset;
                nuint way = *(ushort*)((byte*)model + (nuint)(ushort)(address >> MemoryModel.LineBits) * 2 + Model.HintsAt);
                address -= *(ulong*)((byte*)model + way * 8 + Model.WaysAt);
                if (address > span->Room)
                {
                    // It may straddle two lines that are both there.
                    if (address >= MemoryModel.LineBytes)
                        goto Missed;
                    *(ulong*)((byte*)model + way * 8 + (Model.WaysAt + 8)) = ++now;
                    address = *(ulong*)((byte*)model + way * 8 + Model.WaysAt) + MemoryModel.LineBytes;
                    way = *(ushort*)((byte*)model + (nuint)(ushort)(address >> MemoryModel.LineBits) * 2 + Model.HintsAt);
                    if (address != *(ulong*)((byte*)model + way * 8 + Model.WaysAt))
                        goto Missed;
                }

                *(ulong*)((byte*)model + way * 8 + (Model.WaysAt + 8)) = ++now;
            }

            // There is always a line.
            var line = (FetchedLine*)span;
            byte* linesEnd = (byte*)summary + summary->LinesEnd;
            do
            {
                Way* way = line->Way;
                if (way->Start != line->Start)
                    goto Eventful;
                way->LastUse = ++now;
            }
            while (++line < linesEnd);

            if (*(ulong*)(record + summary->TargetAt) != summary->Expected)
                goto Eventful;
            byte* branchesEnd = (byte*)summary + summary->BranchesEnd;
            if (line < branchesEnd)
            {
                uint history = model->Branches.History;
                var branch = (VaryingBranch*)line;
                do
                {
                    uint hash = ((history & BranchModel.HistoryMask) + branch->Salt) * BranchModel.HashFactor;
                    uint counter = *(uint*)((byte*)model + (nuint)(hash >> 32 - BranchModel.PatternBits) * 4 + Model.PatternsAt)
                        ^ (hash << BranchModel.PatternBits >> 1 | BranchModel.Used);
                    if ((counter < 4 ? counter : branch->Site->Bias) != 3 * branch->Taken)
                        goto Eventful;
                    history = 2 * history + branch->Taken;
                }
                while (++branch < branchesEnd);
                model->Branches.History = history;
            }

            work += summary->Work;
            record += (nuint)(header & RecordedRun.LengthMask) * sizeof(ulong);
        }
        while (record < end);

    Missed:
        model->HaveAccessesHit = false;
        goto Done;
    Eventful:
        model->HaveAccessesHit = true;
    Done:
        model->Memory.Now = now;
        long* totals = model->Memory.Totals;
        totals[(int)Counter.Cycles] += (long)(work >> 32);
        totals[(int)Counter.Stores] += (ushort)(work >> 16);
        totals[(int)Counter.Loads] += (ushort)work;
        return record;
    }

    /// <summary>Replays the rest of a record whose accesses have all hit.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void AfterAccesses(Model* model, byte* record, RunSummary* summary)
    {
        var line = (FetchedLine*)((byte*)summary + summary->SpansEnd);
        for (; line < (byte*)summary + summary->LinesEnd; line++)
        {
            if (line->Way->Start == line->Start)
                line->Way->LastUse = ++model->Memory.Now;
            else
                line->Way = MemoryModel.Touch(&model->Memory, line->Start, 1, MemoryUse.Fetch);
        }

        for (var branch = (VaryingBranch*)line; branch < (byte*)summary + summary->BranchesEnd; branch++)
            Predict(model, branch->Site, 0, branch->Taken);
        if (*(ulong*)(record + summary->TargetAt) != summary->Expected)
            Predict(model, summary->Indirect, *(ulong*)(record + summary->TargetAt), 0);

        long* totals = model->Memory.Totals;
        totals[(int)Counter.Cycles] += (long)(summary->Work >> 32);
        totals[(int)Counter.Stores] += (ushort)(summary->Work >> 16);
        totals[(int)Counter.Loads] += (ushort)summary->Work;
    }

    /// <summary>The target is 0 for a conditional branch.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void Predict(Model* model, BranchSite* site, ulong target, uint taken)
    {
        BranchModel* branches = &model->Branches;
        if (!(target == 0 ? BranchModel.PredictsOutcome(branches, site, taken) : BranchModel.PredictsTarget(branches, site, target)))
        {
            model->Memory.Totals[(int)Counter.BranchMisses]++;
            model->Memory.Totals[(int)Counter.Cycles] += Weights.Misprediction;
        }

        if (site->Dependents != 0 && site->Varies)
            RunSummary.ForgetDependents(model, site);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static long Charge(CallTree* tree, byte* record, ulong address, int length, long amount)
    {
        CallContext* context = *(CallContext**)(record + RecordedRun.ContextAt);
        CallTree.Get(tree, context, CallTree.KeyOf(RecordKind.Charge, address, length))->Count += amount;
        return amount;
    }
}
