using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// What the trace builder and the tools emit code with. It borrows registers and flags, and records each change of state in a
/// <see cref="Point"/>, so that a signal can come anywhere. It never uses the stack, whose red zone is the program's.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Emitter
{
    private const PointBits Borrowed = PointBits.RegisterSaved | PointBits.RegisterNumber;

    /// <summary>Records that <see cref="TraceDraft.Now"/> holds from here on.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Mark(ThreadContext* context)
    {
        if (context->PointCount == 0 || context->Points[context->PointCount - 1].Offset != context->Hot.Position)
            context->PointCount++;
        Point* point = context->Points + context->PointCount - 1;
        Assign(point, &context->Draft.Now);
        point->Offset = context->Hot.Position;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Assign(Point* to, Point* from)
    {
        ((ulong*)to)[0] = ((ulong*)from)[0];
        ((ulong*)to)[1] = ((ulong*)from)[1];
    }

    /// <summary>Records that everything before this original address has been executed and counted.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Begin(ThreadContext* context, ulong address, PointBits bits = PointBits.None)
    {
        Point* now = &context->Draft.Now;
        now->Done = now->BlockLength = 0;
        now->Steps = ToolSteps.None;
        now->Address = address;
        now->Bits = bits;
        Mark(context);
    }

    /// <summary>Records that the block's instructions before this original address have been executed.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Advance(ThreadContext* context, ulong address, int done)
    {
        context->Draft.Now.Address = address;
        context->Draft.Now.Done = (byte)done;
        context->Draft.Now.Steps &= ~ToolSteps.RepeatBegun;
        Mark(context);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Change(ThreadContext* context, PointBits set, PointBits clear = PointBits.None)
    {
        context->Draft.Now.Bits = (context->Draft.Now.Bits | set) & ~clear;
        Mark(context);
    }

    /// <summary>Saves one of the first eight registers. Only one can be borrowed at a time.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void Borrow(ThreadContext* context, Reg64 register)
    {
        context->Hot.Mov(At(&context->X64.SavedRegister), register);
        Change(context, PointBits.RegisterSaved | (PointBits)register);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void GiveBack(ThreadContext* context)
    {
        context->Hot.Mov((Reg64)(context->Draft.Now.Bits & PointBits.RegisterNumber), At(&context->X64.SavedRegister));
        Change(context, PointBits.None, Borrowed);
    }

    /// <summary>Saves the arithmetic flags, and leaves RAX borrowed.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void SaveFlags(ThreadContext* context)
    {
        Borrow(context, Rax);
        context->Hot.Lahf();
        context->Hot.Set(Condition.Overflow, Al);
        context->Hot.Mov(At(&context->X64.SavedFlags), Rax);
        Change(context, PointBits.FlagsSaved);
    }

    /// <summary>Restores the flags and the borrowed RAX.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void RestoreFlags(ThreadContext* context)
    {
        PutRestoreFlags(context, &context->Hot);
        Change(context, PointBits.None, Borrowed | PointBits.FlagsSaved | PointBits.InGuard);
    }

    /// <summary>What <see cref="RestoreFlags"/> would make of a value of RFLAGS.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong WithSavedFlags(ThreadContext* context, ulong flags)
    {
        const ulong LowArithmetic = 0xD5, Overflow = 0x800;
        ulong saved = context->X64.SavedFlags;
        return (flags & ~(LowArithmetic | Overflow)) | ((saved >> 8) & LowArithmetic) | ((saved & 1) * Overflow);
    }

    /// <summary>Adds to a word within RIP-relative reach, and records the step at the instruction that stores the sum.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void PutAddition(ThreadContext* context, long* counter, sbyte amount, ToolSteps step)
    {
        if (context->Draft.AreFlagsDead)
        {
            context->Hot.AddQword(At(counter), amount);
        }
        else
        {
            Borrow(context, Rax);
            context->Hot.Mov(Rax, At(counter));
            context->Hot.Lea(Rax, At(Rax, amount));
            context->Hot.Mov(At(counter), Rax);
        }

        context->Draft.Now.Steps |= step;
        Mark(context);
        if (!context->Draft.AreFlagsDead)
            GiveBack(context);
    }

    /// <summary>Emits an exit to the dispatcher in the cold part, and returns its address. It restores the flags if asked to.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static ulong PutExit(ThreadContext* context, ExitKind kind, ulong address, uint link = 0, bool restoresFlags = false)
    {
        X64Assembler* cold = &context->Cold;
        uint recordAt = cold->Position;
        var record = (ExitRecord*)(cold->Writable + recordAt);
        record->Address = address;
        record->Kind = kind;
        record->Link = link;
        cold->Position += (uint)sizeof(ExitRecord);

        ulong exit = cold->Here();
        if (restoresFlags)
            PutRestoreFlags(context, cold);
        cold->MovDword(At(&context->Exit), (int)recordAt);
        cold->Jmp(context->X64.DispatchStub);
        return exit;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutRestoreFlags(ThreadContext* context, X64Assembler* code)
    {
        // The addition overflows exactly if AL is 1, and sahf restores the other flags.
        code->Mov(Rax, At(&context->X64.SavedFlags));
        code->AddToAl(sbyte.MaxValue);
        code->Sahf();
        code->Mov(Rax, At(&context->X64.SavedRegister));
    }
}
