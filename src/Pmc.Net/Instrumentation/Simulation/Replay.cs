using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Runs the records that translated code has written through the thread's <see cref="Model"/>.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Replay
{
    /// <summary>Replays the complete records, and empties the buffer.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void All(ThreadContext* context)
    {
        Model* model = context->Simulation.Model;
        byte* end = context->Simulation.Next;
        bool isProfiled = context->Calls.Tree != null && context->Calls.Tree->Event >= Counter.Cycles;
        for (byte* record = model->Records; record < end && (isProfiled || (record = Uneventful(model, record, end)) < end);)
        {
            RecordedBlock* block = BlockOf(model, record);
            One(context, record, block->Length, block->Length);
            record += block->RecordBytes;
        }

        context->Simulation.Next = model->Records;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static RecordedBlock* BlockOf(Model* model, byte* record) => (RecordedBlock*)(model->Blocks + *(long*)record);

    /// <summary>Replays a record, or the first part of one.</summary>
    /// <param name="context">The thread.</param>
    /// <param name="record">The record.</param>
    /// <param name="done">How many of its instructions were executed.</param>
    /// <param name="begun">How many made accesses. That is one more if a signal stopped a <c>rep</c> instruction.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static void One(ThreadContext* context, byte* record, int done, int begun)
    {
        Model* model = context->Simulation.Model;
        var block = (RecordedBlock*)(model->Blocks + *(long*)record);
        var access = (RecordedAccess*)(block + 1);
        var steps = (RecordedStep*)(access + block->AccessCount);
        MemoryModel* memory = &model->Memory;
        if (block->Epoch != model->Epoch || model->Branches.Numbers.Count >= BranchModel.MostSites - Limits.TraceInstructions)
            Meet(context, block, done == block->Length ? block->Address + steps[done - 1].Offset : 0);

        // In a profile, whatever is added to its event is charged to an instruction.
        CallTree* tree = block->HasContext ? context->Calls.Tree : null;
        long* totals = memory->Totals, profiled = totals + (int)(tree != null && tree->Event >= Counter.Cycles ? tree->Event : 0);
        long charged = profiled == totals ? 0 : *profiled;
        for (; access < steps && access->Step < begun; access++)
        {
            int step = access->Step;
            if (access->Shape == AccessShape.Plain)
                MemoryModel.Touch(memory, *(ulong*)(record + access->WordAt) + (ulong)access->Offset, 64 - access->Room, access->Use);
            else
                access = IrregularAccesses.Replay(memory, record, access, (RecordedAccess*)steps);
            if (profiled != totals && *profiled != charged)
                charged += Charge(tree, record, block->Address + steps[step].Offset, 0, *profiled - charged);
        }

        AddSteps(totals, block, steps, done);
        if (profiled != totals && *profiled != charged)
            charged += Charge(tree, record, block->Address, done, *profiled - charged);
        if (done < block->Length || block->Branch == Predicted.Nothing)
            return;

        byte* outcome = record + block->RecordBytes - sizeof(ulong);
        if (block->Branch == Predicted.Outcome ? BranchModel.PredictsOutcome(&model->Branches, block->Site, *outcome)
            : BranchModel.PredictsTarget(&model->Branches, block->Site, *(ulong*)outcome))
        {
            return;
        }

        totals[(int)Counter.BranchMisses]++;
        totals[(int)Counter.Cycles] += Weights.Misprediction;
        if (profiled != totals && *profiled != charged)
            Charge(tree, record, block->Address + steps[done - 1].Offset, 0, *profiled - charged);
    }

    /// <summary>
    /// Replays records for as long as all their accesses hit and their branch teaches the predictors nothing, and returns the first
    /// other. That one's hits may have been noted, which is harmless, as they are noted again in the same order. Most of the
    /// simulation's time is spent here, so it calls nothing.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static byte* Uneventful(Model* model, byte* record, byte* end)
    {
        ulong* ways = (ulong*)model->Memory.Ways;
        ushort* hints = model->Memory.Hints;
        ulong now = model->Memory.Now, accesses = 0, ticks = 0;
        uint history = model->Branches.History;
        while (record < end)
        {
            var block = (RecordedBlock*)(model->Blocks + *(long*)record);
            if (block->Epoch != model->Epoch)
                break;

            for (RecordedAccess* access = (RecordedAccess*)(block + 1), last = access + block->AccessCount; access < last; access++)
            {
                ulong address = *(ulong*)(record + access->WordAt) + (ulong)access->Offset;
                var way = (Way*)(ways + hints[(ushort)(address >> MemoryModel.LineBits)]);
                if (address - way->Start > (ushort)access->Room)
                {
                    // It may straddle two lines that are both there.
                    if (address - way->Start >= MemoryModel.LineBytes)
                        goto Eventful;
                    way->LastUse = ++now;
                    address = way->Start + MemoryModel.LineBytes;
                    way = (Way*)(ways + hints[(ushort)(address >> MemoryModel.LineBits)]);
                    if (way->Start != address)
                        goto Eventful;
                }

                way->LastUse = ++now;
            }

            byte* next = record + block->RecordBytes;
            if (block->Branch == Predicted.Outcome)
            {
                uint taken = next[-sizeof(ulong)], hash = ((history & BranchModel.HistoryMask) + block->Site->Salt) * BranchModel.HashFactor;
                uint counter = model->Branches.Patterns[hash >> 32 - BranchModel.PatternBits]
                    ^ (hash << BranchModel.PatternBits >> 1 | BranchModel.Used);
                if ((counter < 4 ? counter : block->Site->Bias) != 3 * taken)
                    break;
                history = 2 * history + taken;
            }
            else if (block->Branch == Predicted.Target && (block->Site->Varies || block->Site->Target != ((ulong*)next)[-1]))
            {
                break;
            }

            accesses += *(ulong*)&block->Loads;
            ticks += block->Ticks;
            record = next;
        }

    Eventful:
        model->Memory.Now = now;
        model->Branches.History = history;
        model->Memory.Totals[(int)Counter.Cycles] += (long)ticks;
        model->Memory.Totals[(int)Counter.Loads] += (uint)accesses;
        model->Memory.Totals[(int)Counter.Stores] += (long)(accesses >> 32);
        return record;
    }

    /// <summary>Prepares for a block that has not run since the last reset. The address of its branch is 0 if that did not run.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void Meet(ThreadContext* context, RecordedBlock* block, ulong branch)
    {
        Model* model = context->Simulation.Model;
        if (model->Branches.Numbers.Count >= BranchModel.MostSites - Limits.TraceInstructions
            || model->Memory.CodeNumbers.Count >= MemoryModel.MostCodeLines - Limits.TraceInstructions)
        {
            Model.Reset(model, model->Shape);
        }

        if (model->Memory.StackLine == 0)
            model->Memory.StackLine = (long)(context->X64.EntryStack >> MemoryModel.LineBits);
        if (branch != 0 && block->Branch != Predicted.Nothing)
            block->Site = BranchModel.SiteAt(&model->Branches, branch);
        if (branch != 0 && !block->IsIrregular)
            block->Epoch = model->Epoch;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void AddSteps(long* totals, RecordedBlock* block, RecordedStep* steps, int done)
    {
        totals[(int)Counter.Cycles] += block->Ticks;
        totals[(int)Counter.Loads] += block->Loads;
        totals[(int)Counter.Stores] += block->Stores;
        for (RecordedStep* step = steps + done; step < steps + block->Length; step++)
        {
            totals[(int)Counter.Cycles] -= step->Ticks;
            totals[(int)Counter.Loads] -= step->Loads;
            totals[(int)Counter.Stores] -= step->Stores;
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static long Charge(CallTree* tree, byte* record, ulong address, int length, long amount)
    {
        CallContext* context = *(CallContext**)(record + RecordedBlock.ContextAt);
        CallTree.Get(tree, context, CallTree.KeyOf(RecordKind.Charge, address, length))->Count += amount;
        return amount;
    }
}
