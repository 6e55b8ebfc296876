using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>The block that is being translated.</summary>
internal unsafe struct BlockDraft
{
    public RecordedBlock* Block;
    public RecordedStep* Steps;
    public Effects Effects;

    /// <summary>The line of code that the trace is known to have fetched last, or 0.</summary>
    public ulong FetchedLine;

    /// <summary>Where the registers after a <c>rep</c> instruction are yet to be recorded, or 0.</summary>
    public int AfterRepeatAt;

    /// <summary>The thread can come here any number of times without passing a check for room in the buffer.</summary>
    public bool IsEntry;
}

/// <summary>
/// Emits the code with which a block writes its record, and builds the <see cref="RecordedBlock"/> that describes it. Most accesses need
/// only a store of their base register. R11 points to the record, except at the few instructions that may use it themselves.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class BlockRecorder
{
    [MethodImpl(Anywhere.Compiled)]
    public static void BeginBlock(ThreadContext* context, Instruction* last)
    {
        SimulationTool* tool = &context->Simulation;
        RecordedBlock* block = tool->Draft.Block = (RecordedBlock*)(tool->Model->Blocks + tool->BlockBytes);
        for (int i = 0; i < sizeof(RecordedBlock) / sizeof(long); i++)
            ((long*)block)[i] = 0;
        block->Address = context->Draft.Now.Address;
        block->Length = context->Draft.Now.BlockLength;
        block->RecordBytes = sizeof(long);
        block->HasContext = context->Tools[(int)ToolId.CallTree].IsOn;
        tool->Draft.IsEntry |= block->Address == context->Draft.Address;
        if (tool->Draft.IsEntry)
            tool->Draft.FetchedLine = 0;

        PointAtRecord(context);
        context->Hot.MovQword(At(R11), tool->BlockBytes);
        if (block->HasContext)
        {
            Emitter.Borrow(context, Rax);
            context->Hot.Mov(Rax, At(&context->Calls.Current));
            context->Hot.Mov(At(R11, Reserve(block, sizeof(long))), Rax);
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
        if (!isAlways && !context->Simulation.Draft.IsEntry)
            return;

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
    public static void PutInstruction(ThreadContext* context, Instruction* instruction)
    {
        BlockDraft* draft = &context->Simulation.Draft;
        Effects* effects = &draft->Effects;
        ulong address = context->Draft.Now.Address;
        PutAfterRepeat(context);
        EffectDecoder.Decode(
            context->Process->OpcodeFacts, context->Draft.Source + instruction->Start, instruction, address + instruction->Length, effects);

        RecordedStep* step = draft->Steps + context->Draft.Now.Done;
        step->Offset = (ushort)(address - draft->Block->Address);
        draft->Block->Ticks += step->Ticks = (ushort)Weights.Of(effects, Counter.Cycles);
        draft->Block->Loads += step->Loads = (byte)Weights.Of(effects, Counter.Loads);
        draft->Block->Stores += step->Stores = (byte)Weights.Of(effects, Counter.Stores);
        AddFetch(context, address);
        AddFetch(context, address + instruction->Length - 1);

        int repeatAt = effects->Count != 0 && effects->First.Shape == AccessShape.Repeated ? PutBeforeRepeat(context) : 0;
        for (MemoryOperand* operand = &effects->First; operand < &effects->First + effects->Count; operand++)
            PutAccess(context, operand, repeatAt);
        if (instruction->Flow is ControlFlow.IndirectCall or ControlFlow.IndirectJump)
            PutTarget(context, instruction);
        if (effects->MayNameR11 && instruction->Flow == ControlFlow.Next)
            GiveBackR11(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void EndBlock(ThreadContext* context, Instruction* last)
    {
        SimulationTool* tool = &context->Simulation;
        RecordedBlock* block = tool->Draft.Block;
        PutAfterRepeat(context);
        PointAtRecord(context);
        if (last->Flow == ControlFlow.Conditional)
        {
            block->Branch = Predicted.Outcome;
            context->Hot.Set(last->Condition, At(R11, Reserve(block, sizeof(long))));
        }

        context->Hot.Lea(R11, At(R11, block->RecordBytes));
        context->Hot.Mov(At(&tool->Next), R11);
        Mark(context, ToolSteps.RecordEnded);
        GiveBackR11(context);

        var end = (byte*)((RecordedAccess*)(block + 1) + block->AccessCount);
        for (int i = 0; i < block->Length * sizeof(RecordedStep); i++)
            *end++ = ((byte*)tool->Draft.Steps)[i];
        tool->BlockBytes = (int)(end - tool->Model->Blocks + 7) & ~7;
        tool->Draft.IsEntry = last->Flow is not ControlFlow.Conditional;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void AddFetch(ThreadContext* context, ulong address)
    {
        CodeRange* code = &context->Space.Found;
        ulong line = MemoryModel.CodeLineOf(address, code->Kind is CodeKind.Managed or CodeKind.FreeableManaged ? code->Start : 0);
        if (line != context->Simulation.Draft.FetchedLine)
            Add(context, MemoryUse.Fetch, 1, 0, (long)line);
        context->Simulation.Draft.FetchedLine = line;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutAccess(ThreadContext* context, MemoryOperand* operand, int repeatAt)
    {
        RecordedBlock* block = context->Simulation.Draft.Block;
        bool isComputed = operand->Index != NoRegister || operand->HasShortAddress || operand->Base == R11;
        int wordAt;
        if (repeatAt != 0)
        {
            wordAt = repeatAt + (operand->Base == Rdi ? sizeof(long) : 0);
        }
        else if (isComputed || (operand->Base == NoRegister && operand->Shape != AccessShape.Plain))
        {
            isComputed = true;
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

            wordAt = PutWord(context, Rax);
            Emitter.GiveBack(context);
        }
        else
        {
            wordAt = operand->Base == NoRegister ? 0 : PutWord(context, operand->Base);
        }

        long offset = (isComputed ? 0 : operand->Displacement) + BaseOf(context, operand->Segment);
        RecordedAccess* access = Add(context, operand->Use, operand->Size, wordAt, offset);
        access->Shape = operand->Shape;
        access->Lanes = (byte)(operand->Base == Rdi ? 1 : 0);
        block->IsIrregular |= operand->Shape != AccessShape.Plain || access->Room < 0;
        if (operand->Shape is not (AccessShape.Plain or AccessShape.Repeated))
            access->Lanes = PutLanes(context, operand);
    }

    /// <summary>Records the mask and a gather's indices, and returns <see cref="RecordedAccess.Lanes"/>.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static byte PutLanes(ThreadContext* context, MemoryOperand* operand)
    {
        Effects* effects = &context->Simulation.Draft.Effects;
        RecordedBlock* block = context->Simulation.Draft.Block;
        bool isEvex = effects->Encoding == Encoding64.Evex;
        int maskAt = Reserve(block, RecordedAccess.IndicesAt - RecordedAccess.MaskAt), lanes = isEvex ? 0x80 : 0;
        if (isEvex)
            context->Hot.MovMask(At(R11, maskAt), effects->Mask, isWide: operand->Lanes > 16);
        else
            context->Hot.MovVector(At(R11, maskAt), effects->ExtraRegister, effects->VectorBytes, isEvex: false);
        if (operand->Shape != AccessShape.Masked)
            context->Hot.MovVector(At(R11, Reserve(block, effects->VectorBytes)), operand->IndexVector, effects->VectorBytes, isEvex);

        for (int left = operand->Lanes; left > 1; left >>= 1)
            lanes++;
        for (int left = operand->Scale; left > 1; left >>= 1)
            lanes += 8;
        return (byte)lanes;
    }

    /// <summary>If loading the target faults, so would the branch, at the same original address.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutTarget(ThreadContext* context, Instruction* instruction)
    {
        context->Simulation.Draft.Block->Branch = Predicted.Target;
        BorrowRax(context, context->Simulation.Draft.Effects.MayNameR11);
        TraceBuilder.PutTargetIn(context, instruction, Rax);
        PutWord(context, Rax);
        Emitter.GiveBack(context);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static int PutBeforeRepeat(ThreadContext* context)
    {
        BlockDraft* draft = &context->Simulation.Draft;
        int at = Reserve(draft->Block, 2 * RecordedAccess.RepeatBytes);
        PutRepeatRegisters(context, at);
        Mark(context, ToolSteps.RepeatBegun);
        draft->AfterRepeatAt = at + RecordedAccess.RepeatBytes;
        return at;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutAfterRepeat(ThreadContext* context)
    {
        if (context->Simulation.Draft.AfterRepeatAt != 0)
            PutRepeatRegisters(context, context->Simulation.Draft.AfterRepeatAt);
        context->Simulation.Draft.AfterRepeatAt = 0;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutRepeatRegisters(ThreadContext* context, int at)
    {
        PointAtRecord(context);
        context->Hot.Mov(At(R11, at), Rsi);
        context->Hot.Mov(At(R11, at + sizeof(long)), Rdi);
        context->Hot.Mov(At(R11, at + 2 * sizeof(long)), Rcx);
    }

    /// <summary>An address that is known now is stored as its distance from the record's first word.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static RecordedAccess* Add(ThreadContext* context, MemoryUse use, int size, int wordAt, long offset)
    {
        RecordedBlock* block = context->Simulation.Draft.Block;
        RecordedAccess* access = (RecordedAccess*)(block + 1) + block->AccessCount++;
        access->Offset = offset - (wordAt == 0 ? context->Simulation.BlockBytes : 0);
        access->WordAt = (ushort)wordAt;
        access->Room = (short)(MemoryModel.LineBytes - size);
        access->Use = use;
        access->Step = context->Draft.Now.Done;
        access->Shape = AccessShape.Plain;
        return access;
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
    private static int PutWord(ThreadContext* context, Reg64 register)
    {
        int at = Reserve(context->Simulation.Draft.Block, sizeof(long));
        PointAtRecord(context);
        context->Hot.Mov(At(R11, at), register);
        return at;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int Reserve(RecordedBlock* block, int bytes) => (block->RecordBytes += (ushort)bytes) - bytes;

    [MethodImpl(Anywhere.Compiled)]
    private static void BorrowRax(ThreadContext* context, bool needsR11)
    {
        if (needsR11)
            GiveBackR11(context);
        Emitter.Borrow(context, Rax);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PointAtRecord(ThreadContext* context)
    {
        if ((context->Draft.Now.Bits & PointBits.R11Saved) != 0)
            return;

        context->Hot.Mov(At(&context->X64.SavedR11), R11);
        Emitter.Change(context, PointBits.R11Saved);
        context->Hot.Mov(R11, At(&context->Simulation.Next));
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void GiveBackR11(ThreadContext* context)
    {
        if ((context->Draft.Now.Bits & PointBits.R11Saved) == 0)
            return;

        context->Hot.Mov(R11, At(&context->X64.SavedR11));
        Emitter.Change(context, PointBits.None, PointBits.R11Saved);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Mark(ThreadContext* context, ToolSteps step)
    {
        context->Draft.Now.Steps |= step;
        Emitter.Mark(context);
    }
}
