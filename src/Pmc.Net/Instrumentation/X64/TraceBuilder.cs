using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>Translates a trace: consecutive instructions, on past conditional branches and calls. The tools add their code to it.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe partial class TraceBuilder
{
    public const uint JumpLength = 5;

    /// <summary>Translates the code that is about to run, or returns null and sets the cause. There must be room in the cache.</summary>
    /// <param name="context">The thread.</param>
    /// <param name="address">The original code.</param>
    /// <param name="stale">The earlier translation of code that has changed, or null.</param>
    /// <param name="withLanding">The code was reached by an indirect transfer.</param>
    /// <param name="followsJump">The last instruction in the cache is a jump to this code, which can take its place.</param>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Trace* Translate(ThreadContext* context, ulong address, Trace* stale, bool withLanding, bool followsJump)
    {
        context->Translations++;
        int count = Decode(context, address);
        if (count == 0)
            return null;

        X64Assembler* code = &context->Hot;
        TraceDraft* draft = &context->Draft;
        Trace* trace = stale != null ? stale : CodeCache.Add(context, address);
        trace->Kind = context->Space.Found.Kind;
        trace->SourceLength = (ushort)(EndOf(context, draft->Decoded + count - 1) - address);
        trace->SourceHash = CodeCache.Hash(draft->Source, trace->SourceLength);

        // Unknown code may become code that needs the flags, and its landing stays.
        draft->End = draft->Decoded + count;
        bool areFlagsDead = AreFlagsDeadFrom(context, draft->Decoded);
        trace->NeedsFlags = trace->Kind != CodeKind.Managed && (trace->Kind > CodeKind.Stub || !areFlagsDead);
        if (followsJump && !withLanding && stale == null)
            code->Position -= JumpLength;
        else
            code->Align();
        if (withLanding)
            PutLanding(context, trace);

        // Direct branches stay linked to the first translation, which jumps to the newest.
        uint body = code->Position;
        if (stale == null)
        {
            trace->Body = body;
        }
        else
        {
            code->Position = trace->Body;
            code->Jmp(code->Executable + body);
            code->Position = body;
        }

        if (trace->Kind >= CodeKind.FreeableManaged)
            PutGuard(context, trace->SourceLength);
        draft->AfterGuard = code->Here();
        draft->CallCount = 0;
        PutBlocks(context, count);
        for (int i = 0; i < draft->CallCount; i++)
            PutSecondHalf(context, draft->Calls + i);
        Tool.Emit(context, Hook.AfterTrace, null);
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

        byte* source = context->Draft.Source;
        ulong left = context->Space.Found.End - address;
        int available = left < Limits.TraceBytes ? (int)left : Limits.TraceBytes, copied = 0;
        for (; copied + 8 <= available; copied += 8)
            *(ulong*)(source + copied) = *(ulong*)(address + (uint)copied);
        for (; copied < available; copied++)
            source[copied] = *(byte*)(address + (uint)copied);
        context->Draft.Address = address;
        if (context->Space.Found.Kind == CodeKind.Unknown && available >= 16 && ThreadStubs.IsEnterStub(source))
        {
            context->LastStop = StopCause.OtherTranslator;
            return 0;
        }

        int count = 0, callsLeft = Limits.TraceCalls;

        // Most of a long trace never runs. To save that memory, traces end early in a young cache and in a large simulated one.
        const int ShortTrace = 12, ShortGuard = 64;
        bool isShort = CodeCache.IsYoung(context) || (context->Tools[(int)ToolId.Simulation].IsOn && SimulationTool.IsLarge(context));
        bool isGuarded = context->Space.Found.Kind >= CodeKind.FreeableManaged;
        for (int at = 0; count < Limits.TraceInstructions && at < available;)
        {
            if (isShort && count >= ShortTrace && context->Draft.Decoded[count - 1].Flow != ControlFlow.Next)
                break;

            Instruction* next = context->Draft.Decoded + count;
            bool known = Decoder.Decode(context->Process->Shapes, source + at, next) && at + next->Length <= available;
            bool isRestartable = known && CodeClassifier.BeginsRestartableSequence(context, next, address + (uint)at + next->Length);
            if (!known || next->IsUnsupported || isRestartable)
            {
                if (count == 0)
                {
                    context->LastStop = isRestartable ? StopCause.RestartableSequence
                        : known && next->IsInterrupt ? StopCause.Interrupt : StopCause.UnknownInstruction;
                }

                break;
            }

            next->Start = (ushort)at;
            next->IsProtectHook = next->Flow == ControlFlow.Jump && TargetOf(context, next) == context->Process->ProtectHook;
            if (next->IsProtectHook)
                next->Flow = ControlFlow.Next;
            at += next->Length;
            count++;
            if (next->Flow is ControlFlow.Call or ControlFlow.IndirectCall ? --callsLeft == 0 : next->Flow > ControlFlow.CountingLoop)
                break;
            if (next->Flow != ControlFlow.Next && CodeCache.Find(context, address + (uint)at) != null)
                break;

            // A guard compares all of its trace. So that ends at a call, during which its code may change, and is kept short.
            if (isGuarded && next->Flow != ControlFlow.Next && (next->Flow != ControlFlow.Conditional || at >= ShortGuard))
                break;

            // On a patched page, the code after a branch needs a guard of its own: the branch may end a wait for the patch.
            if (next->Flow == ControlFlow.Conditional && !PatchWatch.Trust(context->Process, address + (uint)at))
                break;
        }

        return count;
    }

    /// <summary>Emits a guard, which exits to the dispatcher if the original no longer has the bytes that were translated.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutGuard(ThreadContext* context, int length)
    {
        X64Assembler* code = &context->Hot;
        Emitter.Begin(context, context->Draft.Address, PointBits.InGuard);
        Emitter.SaveFlags(context);
        ulong changed = Emitter.PutExit(context, ExitKind.Stale, context->Draft.Address, restoresFlags: true);
        int width = length >= 8 ? 8 : length >= 4 ? 4 : 1;
        for (int next = 0; next < length; next += width)
        {
            // The last piece overlaps the one before it, so that no byte after the trace is compared.
            int at = next + width > length ? length - width : next;
            byte* expected = context->Draft.Source + at;
            code->MovToAccumulator(width, context->Draft.Address + (uint)at);
            if (width == 8)
                code->Cmp(Rax, At(CodeCache.Constant(context, *(ulong*)expected)));
            else
                code->CmpAccumulator(width, *(int*)expected);
            code->JmpIf(Condition.NotEqual, changed);
        }

        Emitter.RestoreFlags(context);
    }

    /// <summary>Whether the rest of the trace replaces the flags, or leaves its function, before it could read them.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool AreFlagsDeadFrom(ThreadContext* context, Instruction* first)
    {
        while (first < context->Draft.End && first->Flags == FlagsEffect.Untouched)
            first++;
        return first < context->Draft.End && (first->Flags == FlagsEffect.Replaced || AreFlagsDeadAt(context, first->Flow));
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutBlocks(ThreadContext* context, int count)
    {
        const int LongestUnrolled = 24;
        TraceDraft* draft = &context->Draft;
        for (int first = 0, end, unrolled = 0; first < count; first = end)
        {
            for (end = first + 1; end < count && draft->Decoded[end - 1].Flow == ControlFlow.Next;)
                end++;
            PutBlock(context, draft->Decoded + first, end - first);

            // A short loop is unrolled, which spreads its additions over the counters' lanes and saves taken branches.
            Instruction* last = draft->Decoded + end - 1;
            bool loops = last->Flow == ControlFlow.Conditional && TargetOf(context, last) == draft->Address && draft->CallCount == 0;
            if (last->Flow == ControlFlow.Conditional && context->Tools[(int)ToolId.Simulation].IsOn)
            {
                RunRecorder.AfterBranch(context, context->Hot.JmpIf(last->Condition), TargetOf(context, last), endsTrace: end == count);
            }
            else if (loops && context->Space.Found.Kind <= CodeKind.FreeableManaged && (unrolled += end) < LongestUnrolled)
            {
                Link(context, context->Hot.JmpIf(last->Condition ^ (Condition)1), EndOf(context, last));
                end = 0;
            }
            else if (!PutTransfer(context, last))
            {
                return;
            }
        }

        PutJump(context, EndOf(context, draft->Decoded + count - 1));
    }

    /// <summary>Emits a basic block with the tools' code, all but the transfer that ends it.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutBlock(ThreadContext* context, Instruction* instructions, int length)
    {
        TraceDraft* draft = &context->Draft;
        Instruction* last = instructions + length - 1;
        Emitter.Begin(context, draft->Address + instructions->Start);
        draft->Now.BlockLength = (byte)length;
        draft->AreFlagsDead = false;
        Tool.Emit(context, Hook.BeforeBlock, last);

        // The cheap way to count changes the flags, so look for a place where they are about to be replaced.
        int dead = AreFlagsDeadAt(context, last->Flow) ? length - 1 : -1;
        bool isManaged = context->Space.Found.Kind is CodeKind.Managed or CodeKind.FreeableManaged;
        for (int i = 0; i < length && dead < 0; i++)
            dead = instructions[i].Flags >= (isManaged ? FlagsEffect.MostlyReplaced : FlagsEffect.Replaced) ? i : -1;

        for (int i = 0; i < length; i++)
        {
            Instruction* instruction = instructions + i;
            Emitter.Advance(context, draft->Address + instruction->Start, i);
            draft->AreFlagsDead = i == dead;
            if (i == (dead < 0 ? 0 : dead))
                Tool.Emit(context, Hook.InBlock, last);
            Tool.Emit(context, Hook.BeforeInstruction, instruction);
            if (instruction->Flow is ControlFlow.Call or ControlFlow.IndirectCall or ControlFlow.Return)
                Tool.Emit(context, instruction->Flow == ControlFlow.Return ? Hook.BeforeReturn : Hook.BeforeCall, instruction);
            else if (instruction->Flow is ControlFlow.Jump or ControlFlow.IndirectJump)
                Tool.Emit(context, Hook.BeforeJump, instruction);

            if (instruction->IsProtectHook)
                context->Hot.Mov(Eax, SystemCalls.Protect);
            else if (instruction->IsRipRelative && instruction->Flow == ControlFlow.Next)
                PutRipRelative(context, instruction);
            else if (instruction->Flow == ControlFlow.Next)
                context->Hot.Copy(draft->Source + instruction->Start, instruction->Length);
        }

        if (last->Flow == ControlFlow.Next)
            Emitter.Advance(context, EndOf(context, last), length);
        Tool.Emit(context, Hook.AfterBlock, last);
    }

    /// <summary>Compiled code passes no flags to a callee or back, and the runtime none through a jump table or a stub.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool AreFlagsDeadAt(ThreadContext* context, ControlFlow flow) => flow == ControlFlow.IndirectJump
        ? context->Space.Found.Kind is CodeKind.Managed or CodeKind.FreeableManaged or CodeKind.Stub
        : flow is ControlFlow.Call or ControlFlow.IndirectCall or ControlFlow.Return && FollowsConvention(context);

    [MethodImpl(Anywhere.Unoptimized)]
    private static bool FollowsConvention(ThreadContext* context) =>
        context->Space.Found.Kind is not (CodeKind.Library or CodeKind.Unknown);

    /// <summary>Copies an instruction so that its operand keeps its address, through a borrowed register if that is out of reach.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutRipRelative(ThreadContext* context, Instruction* instruction)
    {
        X64Assembler* code = &context->Hot;
        byte* original = context->Draft.Source + instruction->Start;
        ulong target = TargetOf(context, instruction);
        if (instruction->IsLoadAddress && instruction->Length == 7 && (*original & 0xF8) == 0x48)
        {
            code->Mov((Reg64)(original[2] >> 3 & 7 | (*original & 4) << 1), target);
            return;
        }

        long distance = (long)(target - (code->Here() + instruction->Length));
        Reg64 scratch = distance == (int)distance ? NoRegister : Decoder.FindUnusedRegister(original, instruction);
        if (scratch != NoRegister)
        {
            Emitter.Borrow(context, scratch);
            code->Mov(scratch, target);
        }

        byte* copy = code->Writable + code->Position;
        code->Copy(original, instruction->Length);
        Decoder.Readdress(copy, instruction, scratch, scratch == NoRegister ? (int)distance : 0);
        if (scratch != NoRegister)
        {
            Emitter.Advance(context, EndOf(context, instruction), context->Draft.Now.Done + 1);
            Emitter.GiveBack(context);
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong EndOf(ThreadContext* context, Instruction* instruction) =>
        context->Draft.Address + instruction->Start + instruction->Length;

    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong TargetOf(ThreadContext* context, Instruction* instruction) =>
        EndOf(context, instruction) + (ulong)(long)instruction->Displacement;
}
