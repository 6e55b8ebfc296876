using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>
/// Translates a trace: consecutive instructions, on past conditional branches and calls. Each basic block in it adds its
/// length to a counter. Every change of state is marked with a <see cref="Point"/>, so that a signal can come anywhere.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe partial class TraceBuilder
{
    private const int Rax = 0, Rbx = 3, Rsi = 6, Rdi = 7;

    /// <summary>
    /// Translates the code that is about to run, or returns null and sets the cause. There must be room in the cache.
    /// </summary>
    /// <param name="context">The thread.</param>
    /// <param name="address">The original code.</param>
    /// <param name="stale">The earlier translation of code that has changed, or null.</param>
    /// <param name="withLanding">It was reached indirectly.</param>
    [MethodImpl(Anywhere.Compiled)]
    public static Trace* Translate(ThreadContext* context, ulong address, Trace* stale, bool withLanding)
    {
        context->Translations++;
        int count = Decode(context, address);
        if (count == 0)
            return null;

        CodeWriter* code = &context->Hot;
        Instruction* last = context->Decoded + count - 1;
        int length = last->Start + last->Length;
        Trace* trace = stale != null ? stale : CodeCache.Add(context, address);
        trace->Kind = context->Found.Kind;
        trace->SourceLength = (ushort)length;
        trace->SourceHash = CodeCache.Hash(context->Source, length);

        code->Position = (code->Position + 15) & ~15u;
        if (withLanding)
            PutLanding(context, trace);

        // Links go to the first translation, which jumps to the newest.
        if (stale == null)
        {
            trace->Body = code->Position;
        }
        else
        {
            code->Writable[trace->Body] = (byte)Op.Jump;
            code->Patch(trace->Body + 1, code->Here());
        }

        if (trace->Kind >= CodeKind.FreeableManaged)
            PutGuard(context, length);
        context->CallCount = 0;
        PutBlocks(context, count);
        for (int i = 0; i < context->CallCount; i++)
            PutSecondHalf(context, context->Calls + i);
        return trace;
    }

    /// <summary>Decodes a private copy of the code, so that the guard compares with exactly what was translated.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int Decode(ThreadContext* context, ulong address)
    {
        if (!CodeClassifier.Classify(context, address))
        {
            context->LastStop = StopCause.NotExecutable;
            return 0;
        }

        ulong left = context->Found.End - address;
        int available = left < Limits.TraceBytes ? (int)left : Limits.TraceBytes, copied = 0;
        for (; copied + 8 <= available; copied += 8)
            *(ulong*)(context->Source + copied) = *(ulong*)(address + (uint)copied);
        for (; copied < available; copied++)
            context->Source[copied] = *(byte*)(address + (uint)copied);
        context->SourceAddress = address;

        int count = 0, calls = 0;
        for (int at = 0; count < Limits.TraceInstructions && at < available;)
        {
            Instruction* next = context->Decoded + count;
            bool known = Decoder.Decode(context->Process->Shapes, context->Source + at, next) && at + next->Length <= available;
            bool isRestartable = known && CodeClassifier.BeginsRestartableSequence(context, next, address + (uint)at + next->Length);
            if (!known || next->IsUnsupported || isRestartable)
            {
                if (count == 0)
                {
                    context->LastStop = isRestartable ? StopCause.RestartableSequence
                        : known && next->Opcode is 0xCC or 0xCD or 0xF1 ? StopCause.Interrupt
                        : StopCause.UnknownInstruction;
                }

                break;
            }

            next->Start = (ushort)at;
            next->IsProtectHook = next->Flow == Flow.Jump && TargetOf(context, next) == context->Process->ProtectHook;
            if (next->IsProtectHook)
                next->Flow = Flow.Next;
            at += next->Length;
            count++;

            // Code that can change may do so during a call.
            bool isCall = next->Flow is Flow.Call or Flow.IndirectCall;
            if (isCall ? context->Found.Kind >= CodeKind.FreeableManaged || ++calls == Limits.TraceCalls : next->Flow > Flow.CountingLoop)
                break;
            if (next->Flow != Flow.Next && CodeCache.Find(context, address + (uint)at) != null)
                break;
        }

        return count;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutBlocks(ThreadContext* context, int count)
    {
        const int LongestUnrolled = 24;
        int unrolled = 0;
        for (int first = 0, end; first < count; first = end)
        {
            for (end = first + 1; end < count && context->Decoded[end - 1].Flow == Flow.Next;)
                end++;
            PutBlock(context, first, end);

            // A short loop is written out several times, which spreads its additions over the lanes and saves taken branches.
            Instruction* last = context->Decoded + end - 1;
            bool loops = last->Flow == Flow.Conditional && TargetOf(context, last) == context->SourceAddress;
            if (loops && context->CallCount == 0 && context->Found.Kind < CodeKind.FreeableManaged && (unrolled += end) < LongestUnrolled)
            {
                PutLink(context, 0x0F80 | ((last->Opcode & 15u) ^ 1), EndOf(context, last));
                end = 0;
            }
            else if (!PutTransfer(context, last))
            {
                return;
            }
        }

        ulong next = EndOf(context, context->Decoded + count - 1);
        Begin(context, next, PointBits.None);
        PutLink(context, Op.Jump, next);
    }

    /// <summary>Writes a basic block, all but the transfer that ends it.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutBlock(ThreadContext* context, int first, int end)
    {
        Instruction* instructions = context->Decoded;
        Flow ending = instructions[end - 1].Flow;
        Begin(context, context->SourceAddress + instructions[first].Start, PointBits.None);
        context->Now.BlockLength = (byte)(end - first);
        if ((context->Mode & CountingMode.Samples) != 0)
            PutSampleCheck(context);

        // The cheap way to count changes the flags, so it goes where they are about to be replaced.
        int dead = AreFlagsDeadAt(context, ending) ? end - 1 : -1;
        FlagsEffect enough = context->Found.Kind is CodeKind.Managed or CodeKind.FreeableManaged
            ? FlagsEffect.MostlyReplaced
            : FlagsEffect.Replaced;
        for (int i = first; i < end && dead < 0; i++)
            dead = instructions[i].Flags >= enough ? i : -1;

        for (int i = first; i < end; i++)
        {
            context->Now.Address = context->SourceAddress + instructions[i].Start;
            context->Now.Done = (byte)(i - first);
            Mark(context);
            if (i == (dead < 0 ? first : dead))
                PutCounting(context, ending is > Flow.Next and <= Flow.Return, flagsAreDead: dead >= 0);
            if (instructions[i].Flow == Flow.Next)
                PutInstruction(context, instructions + i);
        }
    }

    /// <summary>Compiled code passes no flags to a callee or back, and the JIT none through a jump table.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool AreFlagsDeadAt(ThreadContext* context, Flow flow) => flow == Flow.IndirectJump
        ? context->Found.Kind is CodeKind.Managed or CodeKind.FreeableManaged
        : flow is Flow.Call or Flow.IndirectCall or Flow.Return && context->Found.Kind != CodeKind.Unknown;

    [MethodImpl(Anywhere.Compiled)]
    private static void PutCounting(ThreadContext* context, bool endsInBranch, bool flagsAreDead)
    {
        // A sample is due by the first lane alone.
        int lane = (context->Mode & CountingMode.Samples) != 0 ? 0 : context->NextLane++ & (ThreadContext.Lanes - 1);
        PutAddition(context, context->Instructions + lane, context->Now.BlockLength, flagsAreDead, PointBits.InstructionsAdded);
        if (endsInBranch && (context->Mode & CountingMode.Branches) != 0)
            PutAddition(context, context->Branches + lane, 1, flagsAreDead, PointBits.BranchAdded);
        if ((context->Mode & CountingMode.Blocks) != 0)
        {
            BlockCount* block =
                Recovery.AddBlock(context, Recovery.BlockStart(context, context->PointCount - 1), context->Now.BlockLength, 0);
            PutAddition(context, &block->Executions, 1, flagsAreDead, PointBits.BlockAdded);
        }
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutAddition(ThreadContext* context, long* counter, uint amount, bool flagsAreDead, PointBits added)
    {
        CodeWriter* code = &context->Hot;
        if (flagsAreDead)
        {
            code->PutRelative(0x488305, (byte*)counter - 1); // add qword [counter], amount
            code->Put(amount);
        }
        else
        {
            Borrow(context, Rax);
            code->PutRelative(Op.LoadRax, counter);
            code->Put(0x488D4000 | amount); // lea rax, [rax + amount]
            code->PutRelative(Op.StoreRax, counter);
        }

        Change(context, added, PointBits.None);
        if (!flagsAreDead)
            GiveBack(context);
    }

    /// <summary>Copies an instruction, keeping a RIP-relative operand on the same address.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutInstruction(ThreadContext* context, Instruction* instruction)
    {
        CodeWriter* code = &context->Hot;
        if (instruction->IsProtectHook)
        {
            code->Put32(0xB8, Dispatcher.Protect); // mov eax
            return;
        }

        byte* original = context->Source + instruction->Start;
        ulong target = TargetOf(context, instruction);
        long distance = (long)(target - (code->Here() + instruction->Length));
        if (!instruction->IsRipRelative || distance == (int)distance)
        {
            if (instruction->IsRipRelative)
                original = Rebased(context, instruction, (int)distance);
            code->Copy(original, instruction->Length);
            return;
        }

        // No instruction with a memory operand uses RSI or RDI unasked, and none that names both uses RBX unasked.
        int named = (original[instruction->ModRmAt] >> 3) & 7, vex = instruction->VexRegister;
        int scratch = named != Rsi && vex != Rsi ? Rsi : named != Rdi && vex != Rdi ? Rdi : Rbx;
        Borrow(context, scratch);
        code->Put64(Op.SetRax + (uint)scratch, target);
        byte* copy = Rebased(context, instruction, 0);
        copy[instruction->ModRmAt] = (byte)(0x80 | (named << 3) | scratch);
        if (instruction->BaseBit == BaseBit.Rex)
            copy[instruction->BaseBitAt] &= 0xFE;
        else if (instruction->BaseBit == BaseBit.Vex)
            copy[instruction->BaseBitAt] |= 0x20;
        code->Copy(copy, instruction->Length);

        context->Now.Address = EndOf(context, instruction);
        context->Now.Done++;
        Mark(context);
        GiveBack(context);
    }

    /// <summary>A scratch copy of the instruction with another displacement.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static byte* Rebased(ThreadContext* context, Instruction* instruction, int displacement)
    {
        byte* copy = context->Source + Limits.TraceBytes + Decoder.Lookahead;
        for (int i = 0; i < instruction->Length; i++)
            copy[i] = context->Source[instruction->Start + i];
        *(int*)(copy + instruction->ModRmAt + 1) = displacement;
        return copy;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static ulong EndOf(ThreadContext* context, Instruction* instruction) =>
        context->SourceAddress + instruction->Start + instruction->Length;

    [MethodImpl(Anywhere.Compiled)]
    private static ulong TargetOf(ThreadContext* context, Instruction* instruction) =>
        EndOf(context, instruction) + (ulong)(long)instruction->Displacement;
}
