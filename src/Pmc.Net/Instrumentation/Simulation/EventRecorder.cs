using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Lists an instruction's events in its run, and emits the code that records the registers which they depend on. Most accesses need only
/// their base register, and not even that if it has not changed since it was last recorded.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class EventRecorder
{
    [MethodImpl(Anywhere.Compiled)]
    public static void PutInstruction(ThreadContext* context, Instruction* instruction)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        Effects* effects = &draft->Effects;
        ulong address = context->Draft.Now.Address, end = address + instruction->Length;
        PutAfterRepeat(context);
        EffectDecoder.Decode(context->Process->OpcodeFacts, context->Draft.Source + instruction->Start, instruction, end, effects);
        AddFetch(context, address);
        AddFetch(context, end - 1);

        int repeatAt = effects->Count != 0 && effects->First.Shape == AccessShape.Repeated ? PutBeforeRepeat(context) : 0;
        for (MemoryOperand* operand = &effects->First; operand < &effects->First + effects->Count; operand++)
            PutAccess(context, operand, repeatAt);
        if (instruction->Flow == ControlFlow.Conditional)
            Add(draft, EventKind.ConditionalBranch, 0, (long)address);
        else if (instruction->Flow is ControlFlow.IndirectCall or ControlFlow.IndirectJump)
            Add(draft, EventKind.IndirectBranch, PutTarget(context, instruction), (long)address);
        if (effects->MayNameR11 && instruction->Flow == ControlFlow.Next)
            RunRecorder.GiveBackR11(context);

        draft->StackChange += effects->StackChange;
        for (int register = 0, written = instruction->IsProtectHook ? 1 : effects->Written; written != 0; register++, written >>= 1)
            draft->WordOf[register] = (written & 1) != 0 ? (ushort)0 : draft->WordOf[register];

        RecordedStep* step = draft->Steps + ++draft->Length;
        step->Offset = (ushort)(end - draft->Address);
        step->Ticks = step[-1].Ticks + (uint)Weights.Of(effects, Counter.Cycles);
        step->Loads = (byte)(step[-1].Loads + Weights.Of(effects, Counter.Loads));
        step->Stores = (byte)(step[-1].Stores + Weights.Of(effects, Counter.Stores));
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void PutAfterRepeat(ThreadContext* context)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        if (draft->AfterRepeatAt != 0)
            PutRepeatRegisters(context, draft->AfterRepeatAt);
        draft->AfterRepeatAt = 0;
    }

    /// <summary>Adds a register to the record, and returns its place.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static int PutWord(ThreadContext* context, Reg64 register)
    {
        int at = Reserve(context, sizeof(long));
        RunRecorder.PointAtRecord(context);
        context->Hot.Mov(At(R11, at), register);
        return at;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void AddFetch(ThreadContext* context, ulong address)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        CodeRange* code = &context->Space.Found;

        // A jitted method's lines are counted from its start, since its place differs from one process to the next.
        ulong line =
            address - (address - (code->Kind is CodeKind.Managed or CodeKind.FreeableManaged ? code->Start : 0)) % MemoryModel.LineBytes;
        if (line != draft->FetchedLine)
            Add(draft, EventKind.Fetch, 0, (long)line);
        draft->FetchedLine = line;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutAccess(ThreadContext* context, MemoryOperand* operand, int repeatAt)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        bool isPlain = operand->Shape == AccessShape.Plain;
        long offset = operand->Displacement;
        int wordAt = 0;
        if (repeatAt != 0)
        {
            wordAt = repeatAt + (operand->Base == Rdi ? sizeof(long) : 0);
        }
        else if (!isPlain || operand->Index != NoRegister || operand->HasShortAddress)
        {
            wordAt = PutAddress(context, operand);
            offset = 0;
        }
        else if (operand->Base != NoRegister)
        {
            wordAt = WordFor(context, operand->Base);
            offset += operand->Base == Rsp ? draft->StackChange : 0;
        }

        RecordedEvent* access = Add(draft, EventKind.Access, wordAt, offset + BaseOf(context, operand->Segment));
        access->Use = operand->Use;
        access->Size = (byte)operand->Size;
        access->Shape = operand->Shape;
        access->Lanes = isPlain || repeatAt != 0 ? (byte)(operand->Base == Rdi ? 1 : 0) : PutLanes(context, operand);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int WordFor(ThreadContext* context, Reg64 register)
    {
        RunDraft* draft = &context->Simulation.Model->Draft;
        if (draft->WordOf[(int)register] != 0)
            return draft->WordOf[(int)register];

        if (register == R11)
        {
            BorrowRax(context, needsR11: true);
            context->Hot.Mov(Rax, R11);
        }

        draft->WordOf[(int)register] = (ushort)PutWord(context, register == R11 ? Rax : register);
        draft->StackChange = register == Rsp ? 0 : draft->StackChange;
        if (register == R11)
            Emitter.GiveBack(context);
        return draft->WordOf[(int)register];
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int PutAddress(ThreadContext* context, MemoryOperand* operand)
    {
        BorrowRax(context, operand->Base == R11 || operand->Index == R11);
        if (operand->Base == NoRegister && operand->Index == NoRegister)
        {
            context->Hot.Mov(Rax, operand->HasShortAddress ? (uint)operand->Displacement : (ulong)operand->Displacement);
        }
        else
        {
            context->Hot.With(operand->HasShortAddress ? Prefix.ShortAddress : Prefix.None);
            context->Hot.Lea(Rax, At(operand->Base, (int)operand->Displacement, operand->Index, operand->Scale));
        }

        int at = PutWord(context, Rax);
        Emitter.GiveBack(context);
        return at;
    }

    /// <summary>Records the mask and a gather's indices, and returns <see cref="RecordedEvent.Lanes"/>.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static byte PutLanes(ThreadContext* context, MemoryOperand* operand)
    {
        Effects* effects = &context->Simulation.Model->Draft.Effects;
        bool isEvex = effects->Encoding == Encoding64.Evex;
        int maskAt = Reserve(context, RecordedEvent.IndicesAt - RecordedEvent.MaskAt), lanes = isEvex ? 0x80 : 0;
        if (isEvex)
            context->Hot.MovMask(R11, maskAt, effects->Mask, isWide: operand->Lanes > 16);
        else
            context->Hot.MovVector(R11, maskAt, effects->ExtraRegister, effects->VectorBytes, isEvex: false);
        if (operand->Shape != AccessShape.Masked)
            context->Hot.MovVector(R11, Reserve(context, effects->VectorBytes), operand->IndexVector, effects->VectorBytes, isEvex);

        for (int left = operand->Lanes; left > 1; left >>= 1)
            lanes++;
        for (int left = operand->Scale; left > 1; left >>= 1)
            lanes += 8;
        return (byte)lanes;
    }

    /// <summary>If loading the target faults, so would the branch, at the same original address.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int PutTarget(ThreadContext* context, Instruction* instruction)
    {
        BorrowRax(context, context->Simulation.Model->Draft.Effects.MayNameR11);
        TraceBuilder.PutTargetIn(context, instruction, Rax);
        int at = PutWord(context, Rax);
        Emitter.GiveBack(context);
        return at;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static int PutBeforeRepeat(ThreadContext* context)
    {
        int at = Reserve(context, 2 * RecordedEvent.RepeatBytes);
        PutRepeatRegisters(context, at);
        RunRecorder.Mark(context, ToolSteps.RepeatBegun);
        context->Simulation.Model->Draft.AfterRepeatAt = at + RecordedEvent.RepeatBytes;
        return at;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutRepeatRegisters(ThreadContext* context, int at)
    {
        RunRecorder.PointAtRecord(context);
        context->Hot.Mov(At(R11, at), Rsi);
        context->Hot.Mov(At(R11, at + sizeof(long)), Rdi);
        context->Hot.Mov(At(R11, at + 2 * sizeof(long)), Rcx);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static RecordedEvent* Add(RunDraft* draft, EventKind kind, int wordAt, long offset)
    {
        RecordedEvent* added = draft->Events + draft->EventCount++;
        added->Kind = kind;
        added->Offset = offset;
        added->WordAt = (ushort)wordAt;
        added->Step = (byte)draft->Length;
        added->Number = 0;
        added->Use = MemoryUse.Fetch;
        added->Shape = AccessShape.Plain;
        return added;
    }

    /// <summary>A segment's base is taken to stay the same for the life of the thread.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static long BaseOf(ThreadContext* context, Prefix segment)
    {
        const int GetFs = 0x1003, GetGs = 0x1004;
        long start = 0;
        if (segment != Prefix.None)
            context->Process->SystemCall(SystemCalls.ArchitectureControl, segment == Prefix.Fs ? GetFs : GetGs, (long)&start, 0, 0);
        return start;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int Reserve(ThreadContext* context, int bytes) => (context->Simulation.Model->Draft.RecordBytes += bytes) - bytes;

    [MethodImpl(Anywhere.Compiled)]
    private static void BorrowRax(ThreadContext* context, bool needsR11)
    {
        if (needsR11)
            RunRecorder.GiveBackR11(context);
        Emitter.Borrow(context, Rax);
    }
}
