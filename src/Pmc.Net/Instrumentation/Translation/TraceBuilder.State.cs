using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

// Borrowing registers and flags, and recording where they are.
internal static unsafe partial class TraceBuilder
{
    /// <summary>Records that <see cref="ThreadContext.Now"/> holds from here on.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void Mark(ThreadContext* context)
    {
        if (context->PointCount == 0 || context->Points[context->PointCount - 1].Offset != context->Hot.Position)
            context->PointCount++;
        Point* point = context->Points + context->PointCount - 1;
        Assign(point, &context->Now);
        point->Offset = context->Hot.Position;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Assign(Point* to, Point* from)
    {
        ((ulong*)to)[0] = ((ulong*)from)[0];
        ((ulong*)to)[1] = ((ulong*)from)[1];
    }

    /// <summary>Everything before this address has been executed and counted.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void Begin(ThreadContext* context, ulong address, PointBits bits)
    {
        context->Now.Address = address;
        context->Now.Done = context->Now.BlockLength = context->Now.Borrowed = 0;
        context->Now.Bits = bits;
        Mark(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Change(ThreadContext* context, PointBits set, PointBits clear)
    {
        context->Now.Bits = (context->Now.Bits | set) & ~clear;
        Mark(context);
    }

    /// <summary>Saves one of the first eight registers. The stack is never used: its red zone is the program's.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void Borrow(ThreadContext* context, int register)
    {
        context->Hot.PutRelative(Op.StoreRax + ((uint)register << 3), &context->SavedRegister);
        context->Now.Borrowed = (byte)(register + 1);
        Mark(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void GiveBack(ThreadContext* context)
    {
        context->Hot.PutRelative(Op.LoadRax + ((context->Now.Borrowed - 1u) << 3), &context->SavedRegister);
        context->Now.Borrowed = 0;
        Mark(context);
    }

    /// <summary>Leaves RAX borrowed.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void SaveFlags(ThreadContext* context)
    {
        Borrow(context, Rax);
        context->Hot.Put(0x9F_0F90C0); // lahf; seto al
        context->Hot.PutRelative(Op.StoreRax, &context->SavedFlags);
        Change(context, PointBits.FlagsSaved, PointBits.None);
    }

    /// <summary>Restores the flags and the borrowed RAX, in either part of the cache.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutRestoreFlags(ThreadContext* context, CodeWriter* code)
    {
        code->PutRelative(Op.LoadRax, &context->SavedFlags);
        code->Put(0x047F_9E); // add al, 127, which overflows if al is 1; sahf
        code->PutRelative(Op.LoadRax, &context->SavedRegister);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void RestoreFlags(ThreadContext* context)
    {
        PutRestoreFlags(context, &context->Hot);
        context->Now.Borrowed = 0;
        Change(context, PointBits.None, PointBits.FlagsSaved | PointBits.InGuard);
    }

    /// <summary>Leaves for the dispatcher if the original no longer has the bytes that were translated.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void PutGuard(ThreadContext* context, int length)
    {
        CodeWriter* code = &context->Hot;
        Begin(context, context->SourceAddress, PointBits.InGuard);
        void* changed = SaveFlagsAndPutExit(context, ExitKind.Stale);
        int width = length >= 8 ? 8 : length >= 4 ? 4 : 1;
        for (int next = 0; next < length; next += width)
        {
            // The last piece overlaps the one before, so that no byte of a neighbour is compared.
            int at = next + width > length ? length - width : next;
            byte* expected = context->Source + at;
            // mov rax, eax or al, [original]
            code->Put64(width == 8 ? 0x48A1u : width == 4 ? 0xA1u : 0xA0u, context->SourceAddress + (uint)at);
            if (width == 8)
                code->PutRelative(Op.CompareRax, CodeCache.Constant(context, *(ulong*)expected));
            else if (width == 4)
                code->Put32(0x3D, *(uint*)expected); // cmp eax
            else
                code->Put(0x3C00u | *expected); // cmp al
            code->PutRelative(Op.JumpIfNotEqual, changed);
        }

        RestoreFlags(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void PutSampleCheck(ThreadContext* context)
    {
        void* due = SaveFlagsAndPutExit(context, ExitKind.Sample);
        context->Hot.PutRelative(Op.LoadRax, context->Instructions);
        context->Hot.PutRelative(Op.CompareRax, &context->NextSample);
        context->Hot.PutRelative(0x0F8D, due); // jge
        RestoreFlags(context);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void* SaveFlagsAndPutExit(ThreadContext* context, ExitKind kind)
    {
        SaveFlags(context);
        ulong exit = context->Cold.Here();
        PutRestoreFlags(context, &context->Cold);
        PutExit(context, kind, context->Now.Address, 0);
        return (void*)exit;
    }

    /// <summary>Writes a way to the dispatcher in the cold part, and returns its address.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static ulong PutExit(ThreadContext* context, ExitKind kind, ulong address, uint link)
    {
        const uint CodeLength = 15;
        CodeWriter* cold = &context->Cold;
        ulong exit = cold->Here();
        cold->PutRelative32(Op.StoreConstant, &context->Exit, cold->Position + CodeLength);
        cold->PutRelative(Op.Jump, (void*)context->DispatchStub);

        var record = (ExitRecord*)(cold->Writable + cold->Position);
        record->Address = address;
        record->Kind = kind;
        record->Link = link;
        cold->Position += (uint)sizeof(ExitRecord);
        return exit;
    }
}
