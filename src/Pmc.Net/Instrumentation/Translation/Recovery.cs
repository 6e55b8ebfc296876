using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>What our signal handler does next.</summary>
internal enum SignalRoute
{
    /// <summary>Jump to the wrapped handler, which runs natively.</summary>
    Pass,

    /// <summary>Go on translating, with the wrapped handler, since it may never return.</summary>
    Translate,

    /// <summary>Call the wrapped handler natively, and then resume translation wherever it left the context.</summary>
    CallAndResume,

    /// <summary>The signal was our own doing.</summary>
    Swallow,
}

/// <summary>Turns the state of a thread that a signal stopped in translated code into the state that it would have had natively.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Recovery
{
    // Positions among the registers of a ucontext_t.
    public const int R11 = 3, Rsp = 15, Rip = 16, Flags = 17;
    public const int RegistersAt = 40, SignalStackAt = 16, SignalStackSizeAt = 32;
    public const ulong OnSignalStack = 0x08000000;

    private const int Illegal = 4, Trap = 5, Bus = 7, Arithmetic = 8, Segmentation = 11;

    [MethodImpl(Anywhere.Compiled)]
    public static bool IsHooked(ProcessContext* process, int signal) =>
        signal is Illegal or Trap or Bus or Arithmetic or Segmentation || signal == process->ActivationSignal;

    [MethodImpl(Anywhere.Compiled)]
    public static ulong* RegistersOf(byte* signalContext) => (ulong*)(signalContext + RegistersAt);

    [MethodImpl(Anywhere.Compiled)]
    public static SignalRoute OnSignal(int signal, byte* information, byte* signalContext, ThreadContext* context)
    {
        const int CodeAt = 8, AddressAt = 16;
        const ulong TrapFlag = 0x100;
        ulong* registers = RegistersOf(signalContext);
        ulong translated = registers[Rip];
        int index = PointAt(context, (uint)(translated - context->CodeAddress));
        Point* point = context->Points + index;
        Restore(context, point, registers);
        CorrectCounts(context, index);
        if (signal == context->Process->ActivationSignal)
            return SignalRoute.CallAndResume;

        bool isFault = information != null && *(int*)(information + CodeAt) > 0;
        if (isFault && *(ulong*)(information + AddressAt) == translated)
            *(ulong*)(information + AddressAt) = registers[Rip];
        if ((registers[Flags] & TrapFlag) != 0)
        {
            Dispatcher.Stop(context, StopCause.SingleStep, registers[Rip]);
            return SignalRoute.Pass;
        }

        // While the translator is on its own stack the kernel takes this one to be free, and another signal would overwrite our frame.
        if (context->IsRecoveringInPlace != 0 && context->Process->SignalStackIsShared)
        {
            Dispatcher.Stop(context, StopCause.SharedSignalStack, registers[Rip]);
            return SignalRoute.Pass;
        }

        if (!isFault || (point->Bits & PointBits.InGuard) == 0)
            return SignalRoute.Translate;

        CodeCache.Flush(context);
        context->Target = registers[Rip];
        registers[Rip] = context->ResumeStub;
        return SignalRoute.Swallow;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static ulong WithSavedFlags(ThreadContext* context, ulong flags)
    {
        const ulong LowArithmetic = 0xD5, Overflow = 0x800;
        ulong saved = context->SavedFlags;
        return (flags & ~(LowArithmetic | Overflow)) | ((saved >> 8) & LowArithmetic) | ((saved & 1) * Overflow);
    }

    /// <summary>The original address of the block that a point lies in.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static ulong BlockStart(ThreadContext* context, int index)
    {
        while (context->Points[index].Done != 0)
            index--;
        return context->Points[index].Address;
    }

    /// <summary>Once the profile is full, its last entry takes everything.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static BlockCount* AddBlock(ThreadContext* context, ulong address, int instructions, long executions)
    {
        context->IsProfileFull |= context->ProfileCount == Limits.Profile;
        BlockCount* block = context->Profile + (context->IsProfileFull ? Limits.Profile - 1 : context->ProfileCount++);
        block->Address = address;
        block->Instructions = instructions;
        block->Executions = executions;
        return block;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static int PointAt(ThreadContext* context, uint offset)
    {
        int low = 0, high = context->PointCount - 1;
        while (low < high)
        {
            int middle = (low + high + 1) >> 1;
            if (context->Points[middle].Offset <= offset)
                low = middle;
            else
                high = middle - 1;
        }

        return low;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Restore(ThreadContext* context, Point* point, ulong* registers)
    {
        // Where a ucontext_t keeps each of the first eight registers, a nibble each, RAX last.
        const uint Positions = 0x89AFBCED;
        registers[Rip] = point->Address != 0 ? point->Address : context->Target;
        if (point->Borrowed != 0)
            registers[(Positions >> ((point->Borrowed - 1) * 4)) & 15] = context->SavedRegister;
        if ((point->Bits & PointBits.R11Saved) != 0)
            registers[R11] = context->SavedR11;
        if ((point->Bits & PointBits.FlagsSaved) != 0)
            registers[Flags] = WithSavedFlags(context, registers[Flags]);
        if ((point->Bits & PointBits.ExtraWord) != 0)
            registers[Rsp] += 8;
    }

    /// <summary>
    /// The rest of the block will be translated afresh, so exactly the instructions that were executed must have been counted.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    private static void CorrectCounts(ThreadContext* context, int index)
    {
        Point* point = context->Points + index;
        *context->Instructions += point->Done - ((point->Bits & PointBits.InstructionsAdded) != 0 ? point->BlockLength : 0);
        if ((point->Bits & PointBits.BranchAdded) != 0)
            *context->Branches -= 1;

        if ((point->Bits & PointBits.BlockAdded) != 0)
            AddBlock(context, point->Address, point->BlockLength - point->Done, -1);
        else if ((context->Mode & CountingMode.Blocks) != 0 && point->Done != 0)
            AddBlock(context, BlockStart(context, index), point->Done, 1);
    }
}
