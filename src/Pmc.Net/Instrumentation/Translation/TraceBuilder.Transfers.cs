using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

// Control transfers. The stack only ever holds original addresses, so stack walks, the GC and exceptions see nothing unusual.
// An indirect transfer saves R11, puts its target in the context and jumps to a landing that is likely to be the right one.
// The landing checks that it is, and otherwise passes on to the next in its bucket, or at last to the dispatcher.
internal static unsafe partial class TraceBuilder
{
    private const PointBits InFlight = PointBits.R11Saved | PointBits.FlagsSaved;

    // mov r11, imm64; cmp r11, [Target]; jne
    private const uint LandingLinkAt = 10 + 7 + 2;

    /// <summary>Makes a trace the first candidate in its bucket, writing its landing if it has none.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Publish(ThreadContext* context, Trace* trace)
    {
        if (trace->Landing == 0)
        {
            PutLanding(context, trace);
            context->Hot.PutRelative(Op.Jump, (void*)(context->CodeAddress + trace->Body));
        }

        ulong* bucket = context->Buckets + ((uint)trace->Address * CodeCache.HashFactor >> (32 - Limits.BucketBits));
        ulong landing = context->CodeAddress + trace->Landing;
        context->Hot.Patch(trace->Landing + LandingLinkAt, *bucket);
        *bucket = landing;
    }

    /// <summary>Jumps to the first landing in the bucket of the address in R11.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void PutLookup(ThreadContext* context, CodeWriter* code)
    {
        code->Put32(0x4569DB, CodeCache.HashFactor); // imul r11d, r11d
        code->Put(0x41C1EB00 | (32 - Limits.BucketBits)); // shr r11d
        code->PutRelative(Op.AddToR11, &context->BucketsOver8);
        code->Put32(0x42FF24DD, 0); // jmp [r11 * 8]
    }

    /// <summary>Returns whether execution can go on with the next instruction.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static bool PutTransfer(ThreadContext* context, Instruction* instruction)
    {
        CodeWriter* code = &context->Hot;
        ulong target = TargetOf(context, instruction), next = EndOf(context, instruction);
        switch (instruction->Flow)
        {
            case Flow.Next:
                return true;
            case Flow.Conditional:
                PutLink(context, 0x0F80 | (instruction->Opcode & 15u), target);
                return true;
            case Flow.CountingLoop:
                code->Put((instruction->HasShortAddress ? 0x670002u : 0x0002u) | ((uint)instruction->Opcode << 8));
                Begin(context, next, PointBits.None);
                code->Put(0xEB05); // over the jump that is taken
                Begin(context, target, PointBits.None);
                PutLink(context, Op.Jump, target);
                return true;
            case Flow.Jump:
                PutLink(context, Op.Jump, target);
                return false;
            case Flow.Call:
                PutCall(context, target, next);
                return true;
            case Flow.IndirectCall:
                PutLoadTarget(context, instruction);
                PutCall(context, 0, next);
                return true;
            case Flow.IndirectJump:
                PutLoadTarget(context, instruction);
                Begin(context, 0, InFlight);
                PutLookup(context, code);
                return false;
            case Flow.Return:
                PutLoadTarget(context, instruction);
                PutReturn(context, (uint)instruction->Displacement);
                return false;
            case Flow.SystemCall:
                PutSystemCall(context, next);
                return true;
            default:
                code->PutRelative(Op.Jump, (void*)PutExit(context, ExitKind.InterruptReturn, context->Now.Address, 0));
                return false;
        }
    }

    /// <summary>A direct branch. Until its target is translated it leads to the dispatcher, which then patches it.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutLink(ThreadContext* context, ulong opcode, ulong target)
    {
        uint link = context->Hot.PutForward(opcode);
        Trace* known = CodeCache.Find(context, target);
        context->Hot.Patch(link, known != null ? context->CodeAddress + known->Body : PutExit(context, ExitKind.Link, target, link));
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutLoadTarget(ThreadContext* context, Instruction* instruction)
    {
        CodeWriter* code = &context->Hot;
        if (!AreFlagsDeadAt(context, instruction->Flow))
        {
            SaveFlags(context);
            GiveBack(context);
        }

        code->PutRelative(Op.StoreR11, &context->SavedR11);
        Change(context, PointBits.R11Saved, PointBits.None);
        if (instruction->IsRipRelative)
            code->Put64(Op.SetR11, TargetOf(context, instruction));
        if (instruction->Segment != 0 && instruction->Flow != Flow.Return)
            code->Put(instruction->Segment);

        if (instruction->Flow == Flow.Return)
        {
            code->Put(0x4C8B1C24); // mov r11, [rsp]
        }
        else if (instruction->IsRipRelative)
        {
            code->Put(0x4D8B1B); // mov r11, [r11]
        }
        else
        {
            // mov r11, with the branch's own operand
            byte* original = context->Source + instruction->Start;
            uint indexAndBase = instruction->BaseBit == BaseBit.Rex ? original[instruction->BaseBitAt] & 3u : 0;
            code->Put(
                (instruction->HasShortAddress ? 0x674C8B18u : 0x4C8B18u) | (indexAndBase << 16) | (original[instruction->ModRmAt] & 0xC7u));
            code->Copy(original + instruction->ModRmAt + 1, instruction->Length - instruction->ModRmAt - 1);
        }

        code->PutRelative(Op.StoreR11, &context->Target);
    }

    /// <summary>
    /// A real call, so that the CPU predicts the return. It notes its landing under the low bits of the original return address,
    /// and its second half replaces what it pushed with that address.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutCall(ThreadContext* context, ulong callee, ulong returnAddress)
    {
        const uint StoreAndCallLength = 10 + 5;
        CodeWriter* code = &context->Hot;
        uint* slot = context->Returns + (ushort)returnAddress;

        // Written now as well, so that no later region takes the page fault.
        *slot = code->Position + StoreAndCallLength;
        code->PutRelative32(Op.StoreConstant, slot, *slot);

        PendingCall* call = context->Calls + context->CallCount++;
        call->ReturnAddress = returnAddress;
        call->Callee = callee;
        call->Before = context->PointCount - 1;
        call->Link = code->PutForward(Op.Call);
        PutArrival(context, returnAddress, context->LookupStub, flagsMatter: context->Found.Kind == CodeKind.Unknown);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutSecondHalf(ThreadContext* context, PendingCall* call)
    {
        CodeWriter* code = &context->Hot;
        code->Patch(call->Link, code->Here());
        Assign(&context->Now, context->Points + call->Before);
        Change(context, PointBits.ExtraWord, PointBits.None);
        code->Put(0x488D642408); // lea rsp, [rsp + 8]
        Change(context, PointBits.None, PointBits.ExtraWord);
        code->PutRelative(Op.Push, CodeCache.Constant(context, call->ReturnAddress));

        Begin(context, call->Callee, call->Callee == 0 ? InFlight : PointBits.None);
        if (call->Callee == 0)
            PutLookup(context, code);
        else
            PutLink(context, Op.Jump, call->Callee);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutReturn(ThreadContext* context, uint popped)
    {
        CodeWriter* code = &context->Hot;
        if (popped != 0)
        {
            code->Put32(0x488DA424, popped + 8); // lea rsp, [rsp + n]
            Begin(context, 0, InFlight);
            PutLookup(context, code);
            return;
        }

        // An empty slot gives offset 0, where the lookup stub lies.
        code->Put(0x450FB7DB); // movzx r11d, r11w
        code->PutRelative(Op.AddToR11, &context->ReturnsOver4);
        code->Put32(0x468B1C9D, 0); // mov r11d, [r11 * 4]
        code->PutRelative(Op.AddToR11, &context->CodeAddress);
        code->Put(0x4C891C24); // mov [rsp], r11
        Begin(context, 0, InFlight | PointBits.ExtraWord);
        code->Put(Op.Return);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutLanding(ThreadContext* context, Trace* trace)
    {
        trace->Landing = context->Hot.Position;
        PutArrival(context, trace->Address, context->MissStub, flagsMatter: trace->Kind != CodeKind.Managed);
    }

    /// <summary>The flags that it restores are stale only if the code that came here had none that mattered.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutArrival(ThreadContext* context, ulong address, ulong otherwise, bool flagsMatter)
    {
        CodeWriter* code = &context->Hot;
        Begin(context, 0, InFlight);
        code->Put64(Op.SetR11, address);
        code->PutRelative(0x4C3B1D, &context->Target); // cmp r11, [Target]
        code->PutRelative(Op.JumpIfNotEqual, (void*)otherwise);
        code->PutRelative(Op.LoadR11, &context->SavedR11);
        if (flagsMatter)
        {
            Borrow(context, Rax);
            RestoreFlags(context);
        }

        Begin(context, address, PointBits.None);
    }

    /// <summary>The calls that <see cref="Dispatcher"/> must see are picked out in RCX, which the instruction overwrites anyway.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutSystemCall(ThreadContext* context, ulong next)
    {
        CodeWriter* code = &context->Hot;
        ulong exit = PutExit(context, ExitKind.SystemCall, context->Now.Address, 0);
        for (int i = 0; Dispatcher.WatchedCall(i) != 0; i++)
        {
            code->Put32(0x8D88, 0u - Dispatcher.WatchedCall(i)); // lea ecx, [rax - number]
            code->Put(0xE302_EB05); // jrcxz to the exit; jmp over it
            code->PutRelative(Op.Jump, (void*)exit);
        }

        code->PutRelative32(Op.StoreConstant, &context->IsInSystemCall, 1);
        code->Put(Op.SystemCall);
        Begin(context, next, PointBits.None);

        // Another thread may have patched code while this one was blocked.
        code->PutRelative32(Op.StoreConstant, &context->IsInSystemCall, 0);
        code->PutRelative(0x8B0D, &context->MustFlush); // mov ecx, [MustFlush]
        code->Put(0xE30F); // jrcxz over the exit
        code->Put64(Op.SetRcx, next);
        code->PutRelative(Op.Jump, (void*)PutExit(context, ExitKind.Resume, next, 0));
        code->Put64(Op.SetRcx, next);
    }
}
