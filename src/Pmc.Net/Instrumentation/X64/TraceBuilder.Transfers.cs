using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

// Control transfers. The stack only ever holds original addresses, so stack walks, the GC and exceptions see nothing unusual.
// An indirect transfer saves R11, puts its target in the context and jumps to a landing that is likely to be the right one.
// The landing checks that it is, and otherwise passes on to the next in its hash bucket, or at last to the dispatcher.
internal static unsafe partial class TraceBuilder
{
    private const PointBits InFlight = PointBits.R11Saved | PointBits.FlagsSaved;

    /// <summary>Makes a trace the first candidate in its bucket, emitting its landing if it has none.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Publish(ThreadContext* context, Trace* trace)
    {
        if (trace->Landing == 0)
        {
            PutLanding(context, trace);
            context->Hot.Jmp(context->CodeAddress + trace->Body);
        }

        ulong* bucket = context->Buckets + ((uint)trace->Address * CodeCache.HashFactor >> (32 - Limits.BucketBits));
        context->Hot.Patch(trace->LandingLink, *bucket);
        *bucket = context->CodeAddress + trace->Landing;
    }

    /// <summary>Jumps to the first landing in the bucket of the address in R11.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void PutLookup(ThreadContext* context)
    {
        context->Hot.Imul(R11d, R11d, unchecked((int)CodeCache.HashFactor));
        context->Hot.Shr(R11d, 32 - Limits.BucketBits);
        context->Hot.Add(R11, At(&context->X64.BucketsOver8));
        context->Hot.Jmp(At(NoRegister, index: R11, scale: 8));
    }

    /// <summary>Loads a register with the target of an indirect transfer.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void PutTargetIn(ThreadContext* context, Instruction* instruction, Reg64 register)
    {
        X64Assembler* code = &context->Hot;
        if (instruction->Flow == ControlFlow.Return)
        {
            code->Mov(register, At(Rsp));
        }
        else if (instruction->IsRipRelative)
        {
            code->Mov(register, TargetOf(context, instruction));
            code->With(instruction->Segment);
            code->Mov(register, At(register));
        }
        else
        {
            byte* original = context->Draft.Source + instruction->Start;
            int rex = instruction->BaseBit == BaseBit.Rex ? original[instruction->BaseBitAt] : 0;
            code->With(instruction->Segment);
            code->With(instruction->HasShortAddress ? Prefix.ShortAddress : Prefix.None);
            code->MovFromOperand(register, rex, original + instruction->ModRmAt, instruction->Length - instruction->ModRmAt);
        }
    }

    /// <summary>Returns whether execution can go on with the next instruction.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static bool PutTransfer(ThreadContext* context, Instruction* instruction)
    {
        X64Assembler* code = &context->Hot;
        ulong target = TargetOf(context, instruction), next = EndOf(context, instruction);
        if (instruction->Flow is ControlFlow.IndirectCall or ControlFlow.IndirectJump or ControlFlow.Return)
            PutLoadTarget(context, instruction);
        switch (instruction->Flow)
        {
            case ControlFlow.Next:
                return true;
            case ControlFlow.Conditional:
                Link(context, code->JmpIf(instruction->Condition), target);
                return true;
            case ControlFlow.CountingLoop:
                code->With(instruction->HasShortAddress ? Prefix.ShortAddress : Prefix.None);
                uint taken = code->JmpShort((ShortBranch)instruction->Opcode);
                Emitter.Begin(context, next);
                uint notTaken = code->JmpShort(ShortBranch.Jmp);
                code->BindShort(taken);
                PutJump(context, target);
                code->BindShort(notTaken);
                return true;
            case ControlFlow.Jump:
                Link(context, code->Jmp(), target);
                return false;
            case ControlFlow.Call or ControlFlow.IndirectCall:
                PutCall(context, instruction);
                return true;
            case ControlFlow.IndirectJump:
                PutIndirectJump(context, LikelyTarget(context, instruction));
                return false;
            case ControlFlow.Return:
                PutReturn(context, instruction->Displacement);
                return false;
            case ControlFlow.SystemCall:
                SystemCalls.Put(context, next);
                return true;
            default:
                code->Jmp(Emitter.PutExit(context, ExitKind.InterruptReturn, context->Draft.Now.Address));
                return false;
        }
    }

    /// <summary>Points a direct branch at its target's translation, or at an exit that has the dispatcher do so later.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void Link(ThreadContext* context, uint branch, ulong target)
    {
        // A method cannot be freed while it loops.
        if (target == context->Draft.Address && context->Space.Found.Kind == CodeKind.FreeableManaged)
        {
            context->Hot.Patch(branch, context->Draft.AfterGuard);
            return;
        }

        Trace* known = CodeCache.Find(context, target);
        ulong translated = known != null ? context->CodeAddress + known->Body : Emitter.PutExit(context, ExitKind.Link, target, branch);
        context->Hot.Patch(branch, translated);
    }

    /// <summary>Goes on at an original address, or for 0 at the one that <see cref="PutLoadTarget"/> loaded. The block is over.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void PutJump(ThreadContext* context, ulong target)
    {
        Emitter.Begin(context, target, target == 0 ? InFlight : PointBits.None);
        if (target == 0)
            PutLookup(context);
        else
            Link(context, context->Hot.Jmp(), target);
    }

    /// <summary>Puts the target of an indirect transfer in R11 and in the context.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutLoadTarget(ThreadContext* context, Instruction* instruction)
    {
        X64Assembler* code = &context->Hot;
        if (!AreFlagsDeadAt(context, instruction->Flow))
        {
            Emitter.SaveFlags(context);
            Emitter.GiveBack(context);
        }

        // No caller of a managed method expects R11 back, so it may get any old value.
        if (instruction->Flow != ControlFlow.Return || context->Space.Found.Kind is not (CodeKind.Managed or CodeKind.FreeableManaged))
            code->Mov(At(&context->X64.SavedR11), R11);
        Emitter.Change(context, PointBits.R11Saved);
        PutTargetIn(context, instruction, R11);
        code->Mov(At(&context->Target), R11);
    }

    /// <summary>
    /// Emits a real call, so that the CPU predicts the return. It first stores its landing in the table of returns, under the low bits
    /// of the original return address. It calls its own second half, which puts that address on the stack and jumps to the callee.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCall(ThreadContext* context, Instruction* instruction)
    {
        const uint StoreAndCallLength = 10 + 5;
        ulong returnAddress = EndOf(context, instruction);
        X64Assembler* code = &context->Hot;
        uint* slot = context->Returns + ((int)returnAddress & (CodeCache.ReturnSlots(context) - 1));

        // The slot is written now as well, so that no later region takes the page fault.
        *slot = code->Position + StoreAndCallLength;
        code->MovDword(At(slot), (int)*slot);

        PendingCall* call = context->Draft.Calls + context->Draft.CallCount++;
        call->ReturnAddress = returnAddress;
        call->Callee = instruction->Flow == ControlFlow.Call ? TargetOf(context, instruction) : 0;
        call->Likely = call->Callee == 0 ? LikelyTarget(context, instruction) : 0;
        call->Before = context->Points + context->PointCount - 1;
        call->Link = code->Call();
        bool flagsMatter = !FollowsConvention(context) && !AreFlagsDeadFrom(context, instruction + 1);
        PutArrival(context, returnAddress, context->X64.LookupStub, flagsMatter);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutSecondHalf(ThreadContext* context, PendingCall* call)
    {
        context->Hot.Bind(call->Link);
        Emitter.Assign(&context->Draft.Now, call->Before);
        Emitter.Change(context, PointBits.ExtraWord);
        context->Hot.Lea(Rsp, At(Rsp, 8));
        Emitter.Change(context, PointBits.None, PointBits.ExtraWord);
        context->Hot.Push(At(CodeCache.Constant(context, call->ReturnAddress)));
        if (call->Callee != 0)
            PutJump(context, call->Callee);
        else
            PutIndirectJump(context, call->Likely);
    }

    /// <summary>
    /// Where a transfer of the runtime's code through a fixed slot goes now, or 0. Most calls of optimised code are such, and their slots
    /// have stopped changing.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static ulong LikelyTarget(ThreadContext* context, Instruction* instruction)
    {
        ulong target = 0;
        bool isRead = instruction->IsRipRelative && instruction->Segment == Prefix.None && AreFlagsDeadAt(context, instruction->Flow)
            && context->Space.Found.Kind != CodeKind.Native
            && SystemCalls.TryCopy(context->Process, &target, TargetOf(context, instruction), sizeof(ulong));
        return isRead ? target : 0;
    }

    /// <summary>Goes on at the target that <see cref="PutLoadTarget"/> loaded, with no lookup if it is the likely one.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutIndirectJump(ThreadContext* context, ulong likely)
    {
        if (likely != 0)
            PutArrival(context, likely, context->X64.LookupStub, flagsMatter: false);
        PutJump(context, likely);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutReturn(ThreadContext* context, int popped)
    {
        X64Assembler* code = &context->Hot;
        if (popped != 0)
        {
            code->Lea(Rsp, At(Rsp, popped + 8));
            PutJump(context, 0);
            return;
        }

        // An empty slot gives offset 0, where the lookup stub lies.
        code->And(R11d, CodeCache.ReturnSlots(context) - 1);
        code->Add(R11, At(&context->X64.ReturnsOver4));
        code->Mov(R11d, At(NoRegister, index: R11, scale: 4));
        code->Add(R11, At(&context->CodeAddress));
        code->Mov(At(Rsp), R11);
        Emitter.Begin(context, 0, InFlight | PointBits.ExtraWord);
        code->Ret();
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutLanding(ThreadContext* context, Trace* trace)
    {
        trace->Landing = context->Hot.Position;
        trace->LandingLink = PutArrival(context, trace->Address, context->X64.MissStub, trace->NeedsFlags);
    }

    /// <summary>
    /// Ends an indirect transfer if its target is this address, and returns the branch that is taken if not. Code whose flags were dead
    /// did not save them, so the flags restored here may be old, but then nothing reads them.
    /// </summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static uint PutArrival(ThreadContext* context, ulong address, ulong otherwise, bool flagsMatter)
    {
        X64Assembler* code = &context->Hot;
        Emitter.Begin(context, 0, InFlight);
        code->Mov(R11, address);
        code->Cmp(R11, At(&context->Target));
        uint mismatch = code->JmpIf(Condition.NotEqual, otherwise);
        Tool.Emit(context, Hook.AtArrival, null);
        code->Mov(R11, At(&context->X64.SavedR11));
        if (flagsMatter)
        {
            Emitter.Borrow(context, Rax);
            Emitter.RestoreFlags(context);
        }

        Emitter.Begin(context, address);
        return mismatch;
    }
}
