using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Compiles the replay of a hot exit's records. The code checks that each access hits and that each branch teaches the predictors nothing,
/// and calls <see cref="Replay.Events"/> for any that does not. Then it jumps to the code for the next record. A loop over the events
/// would be twice as slow, as the CPU cannot predict it.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class ReplayCompiler
{
    /// <summary>The argument of <see cref="Replay.Events"/> has the offset of the first event above so many bits of their number.</summary>
    public const int CountBits = 8;

    // The code keeps these in registers, and uses RAX and RCX for the rest. The model's other tables are reached from the hints.
    private const Reg64 Hints = Rbx, Ways = Rbp, Record = Rsi, Now = Rdx, History = Rdi, Ticks = R8, Loads = R9, Stores = R10;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Create(ThreadContext* context, Model* model, byte** free)
    {
        ReplayCode* replays = &model->Replays;
        replays->Exits = (CompiledExit*)CacheMemory.Take(free, ReplayCode.MostExits * sizeof(CompiledExit));
        replays->Dependents = (Dependent*)CacheMemory.Take(free, ReplayCode.MostDependents * sizeof(Dependent));
        replays->Usual.Writable = replays->Rare.Writable = context->Hot.Writable;
        replays->Usual.Executable = replays->Rare.Executable = context->CodeAddress;
    }

    /// <summary>Drops all compiled replays. After plain counting, the shared routines must be written again.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void ForgetAll(Model* model, bool writesShared)
    {
        ReplayCode* replays = &model->Replays;
        if (writesShared)
            WriteShared(model);
        for (CompiledExit* each = replays->Exits; each < replays->Exits + replays->ExitCount; each++)
            Forget(model, (int)each->Exit);
        for (int i = 1; i <= model->Branches.Numbers.Count && replays->DependentCount != 0; i++)
            model->Branches.Sites[i].Dependents = 0;
        replays->ExitCount = replays->Published = replays->DependentCount = 0;
        replays->Usual.Position = replays->SharedEnd;
        replays->Rare.Position = ReplayCode.RareStart;
    }

    /// <summary>Drops the replays that leave out a branch, which has now gone another way.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void ForgetDependents(Model* model, BranchSite* site)
    {
        ReplayCode* replays = &model->Replays;
        for (; site->Dependents != 0; site->Dependents = replays->Dependents[site->Dependents].Next)
        {
            int exit = replays->Dependents[site->Dependents].Exit;
            Forget(model, exit);
            for (int i = replays->Published; i < replays->ExitCount; i++)
            {
                if (replays->Exits[i].Exit == exit)
                    replays->Exits[i].Code = (uint)(replays->Leave - replays->Usual.Executable);
            }
        }
    }

    /// <summary>New code waits until the CPU is about to be serialised, since it was written through another mapping.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Publish(Model* model)
    {
        for (ReplayCode* replays = &model->Replays; replays->Published < replays->ExitCount; replays->Published++)
        {
            CompiledExit* compiled = replays->Exits + replays->Published;
            ((RunExit*)(model->Runs + compiled->Exit))->Code = replays->Usual.Executable + compiled->Code;
        }
    }

    /// <summary>The exit must have just been replayed, so that its lines and branches have their numbers.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Compile(Model* model, RunExit* exit)
    {
        ReplayCode* replays = &model->Replays;
        X64Assembler* code = &replays->Usual;
        if (code->Position + Limits.Headroom > ReplayCode.RareStart || replays->Rare.Position + Limits.Headroom > Limits.CodeBytes
            || replays->ExitCount == ReplayCode.MostExits
            || replays->DependentCount + Limits.TraceInstructions >= ReplayCode.MostDependents)
        {
            ForgetAll(model, writesShared: false);
        }

        CompiledExit* compiled = replays->Exits + replays->ExitCount++;
        compiled->Exit = (uint)((byte*)exit - model->Runs);
        compiled->Code = code->Position;
        var run = (RecordedRun*)((byte*)exit + exit->ToRun);
        RecordedEvent* each = (RecordedEvent*)(run + 1), end = each;
        var sums = (RecordedStep*)(each + run->EventCount) + exit->Length;
        while (end < each + run->EventCount && end->Step < exit->Length)
            end++;
        while (each < end)
        {
            each = each->Kind == EventKind.Access ? PutAccesses(model, each, end)
                : each->Kind == EventKind.Fetch ? PutFetch(model, each)
                : PutBranch(model, exit, each);
        }

        code->Add(Ticks, (int)sums->Ticks);
        code->Add(Loads, sums->Loads);
        code->Add(Stores, sums->Stores);
        code->Add(Record, exit->RecordBytes);
        PutNext(model);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Forget(Model* model, int exit)
    {
        ((RunExit*)(model->Runs + exit))->Code = model->Replays.Leave;
        ((RunExit*)(model->Runs + exit))->Replays = 0;
    }

    /// <summary>
    /// Checks consecutive accesses through one register as one, if they span at most 64 bytes. Their two lines are in different sets, so
    /// the order in which they are used makes no difference. Returns the next event.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static RecordedEvent* PutAccesses(Model* model, RecordedEvent* first, RecordedEvent* end)
    {
        X64Assembler* code = &model->Replays.Usual;
        RecordedEvent* next = first + 1;
        long low = first->Offset, high = low + first->Size;
        if (first->Shape != AccessShape.Plain || first->Size > MemoryModel.LineBytes)
        {
            next += first->Shape == AccessShape.Repeated && next < end && next->Step == first->Step ? 1 : 0;
            PutCall(model, code, model->Replays.Events, first, next);
            return next;
        }

        for (; next < end && next->Kind == EventKind.Access && next->Shape == AccessShape.Plain && next->WordAt == first->WordAt; next++)
        {
            long lowest = next->Offset < low ? next->Offset : low;
            long highest = next->Offset + next->Size > high ? next->Offset + next->Size : high;
            if ((ulong)(highest - lowest) > MemoryModel.LineBytes || model->Memory.Data.SetMask == 0)
                break;
            low = lowest;
            high = highest;
        }

        if (first->WordAt != 0 && low == (int)low)
        {
            code->Mov(Rax, At(Record, first->WordAt));
            code->Add(Rax, (int)low);
        }
        else
        {
            code->Mov(Rax, (ulong)low);
            if (first->WordAt != 0)
                code->Add(Rax, At(Record, first->WordAt));
        }

        PutHint(code);
        code->Sub(Rax, At(Ways, 0, Rcx, 8));
        code->CmpShort(Rax, (sbyte)(MemoryModel.LineBytes - (high - low)));
        code->JmpIf(Condition.Above, model->Replays.Rare.Here());
        PutUse(code);
        PutRare(model, model->Replays.Straddle, first, next);
        return next;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static RecordedEvent* PutFetch(Model* model, RecordedEvent* fetch)
    {
        X64Assembler* code = &model->Replays.Usual;
        ulong address = MemoryModel.PlaceCode(&model->Memory, fetch);
        code->MovzxWord(Ecx, At(Hints, (ushort)(address >> MemoryModel.LineBits) * sizeof(ushort)));
        code->CmpQword(At(Ways, 0, Rcx, 8), (int)address);
        code->JmpIf(Condition.NotEqual, model->Replays.Rare.Here());
        PutUse(code);
        model->Replays.Rare.Mov(R11d, (int)address);
        model->Replays.Rare.Call(model->Replays.Events);
        model->Replays.Rare.Jmp(code->Here());
        return fetch + 1;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static RecordedEvent* PutBranch(Model* model, RunExit* exit, RecordedEvent* branch)
    {
        ReplayCode* replays = &model->Replays;
        X64Assembler* code = &replays->Usual;
        BranchSite* site = BranchModel.SiteOf(&model->Branches, branch);
        int taken = exit->IsTaken && branch->Step == exit->Length - 1 ? 1 : 0;
        if (!site->Varies)
        {
            Dependent* dependent = replays->Dependents + ++replays->DependentCount;
            dependent->Exit = (int)((byte*)exit - model->Runs);
            dependent->Next = site->Dependents;
            site->Dependents = replays->DependentCount;
        }

        if (branch->Kind == EventKind.IndirectBranch && site->Varies)
        {
            PutCall(model, code, replays->Events, branch, branch + 1);
        }
        else if (branch->Kind == EventKind.IndirectBranch)
        {
            code->Mov(Rax, site->Target);
            code->Cmp(Rax, At(Record, branch->WordAt));
            code->JmpIf(Condition.NotEqual, replays->Rare.Here());
            PutRare(model, replays->Events, branch, branch + 1);
        }
        else if (site->Varies)
        {
            // This leaves the pattern's counter if its hash is the same, and otherwise the branch's own.
            code->Imul(Eax, (Reg32)History, unchecked((int)BranchModel.HistoryFactor));
            code->Lea(Eax, At(Rax, (int)site->Salt));
            code->Mov(Ecx, Eax);
            code->Shr(Ecx, 32 - BranchModel.PatternBits);
            code->Xor(Eax, At(Hints, OffsetOf(model, model->Branches.Patterns), Rcx, sizeof(uint)));
            code->CmpShort(Rax, 4);
            code->Cmov(Condition.NotBelow, Eax, At(Hints, OffsetOf(model, &site->Bias)));
            code->CmpShort(Rax, (sbyte)(3 * taken));
            code->JmpIf(Condition.NotEqual, replays->Rare.Here());
            code->Lea((Reg32)History, At(History, taken, History));
            PutRare(model, replays->Events, branch, branch + 1);
        }

        return branch + 1;
    }

    /// <summary>Finds the way for the address in RAX, as an index of words in RCX.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutHint(X64Assembler* code)
    {
        code->Mov(Ecx, Eax);
        code->Shr(Ecx, MemoryModel.LineBits);
        code->MovzxWord(Ecx, Ecx);
        code->MovzxWord(Ecx, At(Hints, 0, Rcx, sizeof(ushort)));
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutUse(X64Assembler* code)
    {
        code->Inc(Now);
        code->Mov(At(Ways, sizeof(ulong), Rcx, 8), Now);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutNext(Model* model)
    {
        model->Replays.Usual.Mov(Eax, At(Record));
        model->Replays.Usual.Jmp(At(Hints, OffsetOf(model, model->Runs), Rax));
    }

    /// <summary>Emits what follows a failed check: a call, and a jump back to the end of the usual code.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutRare(Model* model, ulong routine, RecordedEvent* first, RecordedEvent* end)
    {
        PutCall(model, &model->Replays.Rare, routine, first, end);
        model->Replays.Rare.Jmp(model->Replays.Usual.Here());
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutCall(Model* model, X64Assembler* code, ulong routine, RecordedEvent* first, RecordedEvent* end)
    {
        code->Mov(R11d, (int)((byte*)first - model->Runs) << CountBits | (int)(end - first));
        code->Call(routine);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int OffsetOf(Model* model, void* field) => (int)((byte*)field - (byte*)model->Memory.Hints);

    [MethodImpl(Anywhere.Unoptimized)]
    private static void WriteShared(Model* model)
    {
        ReplayCode* replays = &model->Replays;
        X64Assembler* code = &replays->Usual;
        Mem now = At(Hints, OffsetOf(model, &model->Memory.Now)), history = At(Hints, OffsetOf(model, &model->Branches.History));
        code->Position = ReplayCode.Start;

        // Three words are pushed, so that the stack is aligned.
        replays->Enter = (delegate*<byte*, byte*>)code->Here();
        code->Push(Hints);
        code->Push(Ways);
        code->Push(Rax);
        code->Mov(Hints, (ulong)model->Memory.Hints);
        code->Mov(Ways, (ulong)model->Memory.Ways);
        code->Mov(Record, Rdi);
        code->Mov(Now, now);
        code->Mov((Reg32)History, history);
        for (Reg64 sum = Ticks; sum <= Stores; sum++)
            code->Mov((Reg32)sum, 0);
        PutNext(model);

        replays->Leave = code->Align();
        code->Mov(now, Now);
        code->Mov(history, (Reg32)History);
        for (Reg64 sum = Ticks; sum <= Stores; sum++)
            code->Add(At(model->Memory.Totals + (int)Counter.Cycles + (sum - Ticks)), sum);
        code->Mov(Rax, Record);
        code->Pop(Rcx);
        code->Pop(Ways);
        code->Pop(Hints);
        code->Ret();

        // RAX is how far the accesses begin from the start of the way's line. They may run on into a next line that is there too.
        replays->Straddle = code->Align();
        code->CmpShort(Rax, MemoryModel.LineBytes);
        uint firstIsMissing = code->JmpIf(Condition.NotBelow);
        PutUse(code);
        code->Mov(Rax, At(Ways, 0, Rcx, 8));
        code->Add(Rax, MemoryModel.LineBytes);
        PutHint(code);
        code->Cmp(Rax, At(Ways, 0, Rcx, 8));
        uint secondIsMissing = code->JmpIf(Condition.NotEqual);
        PutUse(code);
        code->Ret();

        replays->Events = code->Here();
        code->Bind(firstIsMissing);
        code->Bind(secondIsMissing);
        code->Mov(now, Now);
        code->Mov(history, (Reg32)History);
        code->Push(Record);
        for (Reg64 sum = Ticks; sum <= Stores; sum++)
            code->Push(sum);
        code->Push(Rax);
        code->Mov(Rdi, (ulong)model);
        code->Mov(Edx, R11d);
        code->Mov(Rax, (ulong)(delegate*<Model*, byte*, int, void>)&Replay.Events);
        code->Call(Rax);
        code->Pop(Rax);
        for (Reg64 sum = Stores; sum >= Ticks; sum--)
            code->Pop(sum);
        code->Pop(Record);
        code->Mov(Now, now);
        code->Mov((Reg32)History, history);
        code->Ret();
        replays->SharedEnd = code->Position;
    }
}
