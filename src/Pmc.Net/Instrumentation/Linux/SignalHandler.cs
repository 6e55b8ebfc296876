using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What the signal wrapper does after <see cref="SignalHandler.OnSignal"/>.</summary>
internal enum SignalRoute : long
{
    /// <summary>Jump to the wrapped handler, which runs natively.</summary>
    Pass,

    /// <summary>Run the wrapped handler translated, since it may never return.</summary>
    Translate,

    /// <summary>Call the wrapped handler natively, and then resume translation wherever it left the context.</summary>
    CallAndResume,

    /// <summary>Return without the handler: a guard of ours caused the fault.</summary>
    Swallow,
}

/// <summary>Turns the state of a thread that a signal stopped in translated code into the state that it would have had natively.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class SignalHandler
{
    // Offsets in a ucontext_t.
    public const int StackAt = 16, StackSizeAt = 32, RegistersAt = 40, R11At = 64, RdiAt = 104, RsiAt = 112, RcxAt = 152;
    public const int RspAt = 160, RipAt = 168, FlagsAt = 176;

    private const int Illegal = 4, Trap = 5, Bus = 7, Arithmetic = 8, Segmentation = 11;

    [MethodImpl(Anywhere.Unoptimized)]
    public static bool IsHooked(ProcessContext* process, int signal) =>
        signal is Illegal or Trap or Bus or Arithmetic or Segmentation || signal == process->ActivationSignal;

    [MethodImpl(Anywhere.Unoptimized)]
    public static SignalRoute OnSignal(int signal, byte* information, byte* signalContext, ThreadContext* context)
    {
        const int CodeAt = 8, AddressAt = 16;
        const ulong TrapFlag = 0x100;
        var rip = (ulong*)(signalContext + RipAt);
        ulong translated = *rip;
        Point* point = Recover(context, signalContext);
        if (signal == context->Process->ActivationSignal)
            return SignalRoute.CallAndResume;

        bool isFault = information != null && *(int*)(information + CodeAt) > 0;
        if (isFault && *(ulong*)(information + AddressAt) == translated)
            *(ulong*)(information + AddressAt) = *rip;

        // While the translator is on its own stack the kernel takes the signal stack to be free, so a second signal would overwrite it.
        bool isStepping = (*(ulong*)(signalContext + FlagsAt) & TrapFlag) != 0;
        if (isStepping || (context->Linux.IsRecoveringInPlace != 0 && context->Process->SignalStackIsShared))
        {
            Dispatcher.Stop(context, isStepping ? StopCause.SingleStep : StopCause.SharedSignalStack, *rip);
            return SignalRoute.Pass;
        }

        if (!isFault || (point->Bits & PointBits.InGuard) == 0)
        {
            Tool.Fault(context, signalContext);
            return SignalRoute.Translate;
        }

        CodeCache.Flush(context);
        context->Target = *rip;
        *rip = context->X64.ResumeStub;
        return SignalRoute.Swallow;
    }

    /// <summary>Makes the signal's context the native one, and corrects the tools. Returns the point at which the thread was.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Point* Recover(ThreadContext* context, byte* signalContext)
    {
        Point* point = CodeCache.PointAt(context, *(ulong*)(signalContext + RipAt));
        Restore(context, point, signalContext);
        Tool.UndoAll(context, point, signalContext);
        return point;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Restore(ThreadContext* context, Point* point, byte* signalContext)
    {
        // The index in a ucontext_t of each of the first eight registers: four bits each, with RAX in the lowest.
        const uint Indices = 0x89AFBCED;
        uint borrowed = Indices >> (int)(point->Bits & PointBits.RegisterNumber) * 4 & 15;
        *(ulong*)(signalContext + RipAt) = point->Address != 0 ? point->Address : context->Target;
        if ((point->Bits & PointBits.RegisterSaved) != 0)
            ((ulong*)(signalContext + RegistersAt))[borrowed] = context->X64.SavedRegister;
        if ((point->Bits & PointBits.R11Saved) != 0)
            *(ulong*)(signalContext + R11At) = context->X64.SavedR11;
        if ((point->Bits & PointBits.FlagsSaved) != 0)
            *(ulong*)(signalContext + FlagsAt) = Emitter.WithSavedFlags(context, *(ulong*)(signalContext + FlagsAt));
        if ((point->Bits & PointBits.ExtraWord) != 0)
            *(ulong*)(signalContext + RspAt) += 8;
    }
}
