using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Counts each basic block in the current context of a <see cref="CallTree"/>, for exact profiles. A call enters a context. Returns are
/// not matched with calls: wherever an indirect transfer arrives, all frames below the stack pointer are left. That also covers
/// exceptions and <c>longjmp</c>. This file emits the common cases, and <see cref="CallStack"/> handles the rest.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct CallTreeTool
{
    // The offsets of the fields of a CallContext and a CallRecord.
    private const int LimitAt = 0, OuterAt = 8, NextAt = 0, KeyAt = 8, CountAt = 16, TargetAt = 24;

    /// <summary>Null while the tool is off, and between the visits of an async flow.</summary>
    public CallTree* Tree;

    public CallContext* Current;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->InBlock = &PutPlainCount;
        tool->BeforeCall = tool->BeforeReturn = tool->BeforeJump = &PutCountAtEnd;
        tool->AtArrival = &PutLeaving;
        tool->Undo = &CallStack.Undo;
        tool->OnExit = &CallStack.CountBlock;
        tool->OnArrival = &CallStack.LeaveEndedFrames;
        tool->OnFault = &CallStack.EnterHandler;
    }

    /// <summary>Records in another tree from now on, starting at its origin, or in none. It does not switch the tool on or off.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Use(ThreadContext* context, CallTree* tree)
    {
        if (context->Calls.Tree != null)
        {
            context->Calls.Tree->LastFold = context->Calls.Tree->Fold;
            CallStack.EndFold(context);
            context->Calls.Tree->IsInUse = false;
        }

        context->Calls.Tree = tree;
        if (tree != null)
        {
            tree->IsInUse = true;
            context->Calls.Current = tree->Origin;
        }
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutPlainCount(ThreadContext* context, Instruction* last)
    {
        if (EndingOf(context, last) == Ending.Plain)
            PutCount(context, Ending.Plain);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCountAtEnd(ThreadContext* context, Instruction* last)
    {
        Ending ending = EndingOf(context, last);
        if (ending != Ending.Plain)
            PutCount(context, ending);
    }

    /// <summary>A jump may be a tail call, unless it is short, stays within a jitted method, or is a stub's jump through a slot.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static Ending EndingOf(ThreadContext* context, Instruction* last)
    {
        const int LongJump = 5;
        CodeRange* code = &context->Space.Found;
        bool isManaged = code->Kind is CodeKind.Managed or CodeKind.FreeableManaged;
        bool mayBeTailCall = last->Flow == ControlFlow.IndirectJump ? isManaged || !last->IsRipRelative
            : last->Flow == ControlFlow.Jump
                && (isManaged ? TraceBuilder.TargetOf(context, last) - code->Start >= code->End - code->Start : last->Length >= LongJump);
        return last->Flow is ControlFlow.Call or ControlFlow.IndirectCall ? Ending.Call
            : last->Flow == ControlFlow.Return ? Ending.Return
            : mayBeTailCall ? Ending.Jump
            : Ending.Plain;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCount(ThreadContext* context, Ending ending)
    {
        X64Assembler* code = &context->Hot;
        TraceDraft* draft = &context->Draft;
        ulong start = CallStack.StartOfBlock(context->Points + context->PointCount - 1);
        ulong key = CallTree.KeyOf(RecordKind.Block, start, draft->Now.BlockLength, ending);
        if (draft->AreFlagsDead)
            Emitter.Borrow(context, Rax);
        else
            Emitter.SaveFlags(context);

        code->Mov(Rax, At(&context->Calls.Current));
        code->Lea(Rax, At(Rax, CallTree.BucketOf(key) - NextAt));
        ulong search = code->Here();
        code->Mov(Rax, At(Rax, NextAt));
        code->Test(Rax);
        uint missing = code->JmpIf(Condition.Equal);
        code->CmpDword(At(Rax, KeyAt), (int)key);
        code->JmpIf(Condition.NotEqual, search);
        code->CmpDword(At(Rax, KeyAt + sizeof(int)), (int)(key >> 32));
        code->JmpIf(Condition.NotEqual, search);
        code->AddQword(At(Rax, CountAt), 1);
        draft->Now.Steps |= ToolSteps.BlockAdded;
        Emitter.Mark(context);

        if (ending is Ending.Call or Ending.Jump)
            PutEntering(context, ending);
        code->Patch(missing, Emitter.PutExit(context, ExitKind.Tool + (int)ToolId.CallTree, key, link: code->Position));
        if (draft->AreFlagsDead)
            Emitter.GiveBack(context);
        else
            Emitter.RestoreFlags(context);
    }

    /// <summary>Enters the context that the record in RAX leads to. That of a jump leads nowhere unless it is a tail call.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutEntering(ThreadContext* context, Ending ending)
    {
        X64Assembler* code = &context->Hot;
        code->Mov(Rax, At(Rax, TargetAt));
        if (ending == Ending.Call)
        {
            code->Mov(At(Rax, LimitAt), Rsp);
            code->Mov(At(&context->Calls.Current), Rax);
            context->Draft.Now.Steps |= ToolSteps.CallEntered;
            Emitter.Mark(context);
            return;
        }

        code->Test(Rax);
        uint isPlain = code->JmpIf(Condition.Equal);
        code->Mov(At(Rax, LimitAt), Rsp);
        code->AddQword(At(Rax, LimitAt), sizeof(ulong));
        code->Mov(At(&context->Calls.Current), Rax);
        code->Bind(isPlain);
    }

    /// <summary>Only the last instruction has an effect, and the dispatcher would do the same, so a signal has nothing to undo.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutLeaving(ThreadContext* context, Instruction* none)
    {
        X64Assembler* code = &context->Hot;
        code->Mov(R11, At(&context->Calls.Current));
        code->Cmp(Rsp, At(R11, LimitAt));
        uint isLive = code->JmpIf(Condition.Below);
        ulong leave = code->Here();
        code->Mov(R11, At(R11, OuterAt));
        code->Test(R11);
        code->JmpIf(Condition.Equal, context->X64.ArrivalStub);
        code->Cmp(Rsp, At(R11, LimitAt));
        code->JmpIf(Condition.NotBelow, leave);
        code->Mov(At(&context->Calls.Current), R11);
        code->Bind(isLive);
    }
}
