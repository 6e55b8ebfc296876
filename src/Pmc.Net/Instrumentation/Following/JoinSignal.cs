using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>Installs <see cref="JoinHandler"/> for a real-time signal that the program does not use.</summary>
internal static unsafe class JoinSignal
{
    // The last signal is left out, since tools such as Valgrind keep it for themselves.
    private const int LastSignal = 63;

    private static ulong s_handler, s_restorer;

    /// <summary>Returns the signal, or 0 if none is free or executable memory is refused.</summary>
    public static int Install(ProcessContext* process)
    {
        const ulong HasRestorer = 0x04000000, Restarts = 0x10000000;
        if (s_handler == 0 && !Publish(process))
            return 0;

        // A signal stays ours for good, since one that is pending would otherwise end the process.
        int free = 0;
        SignalAction action;
        for (int signal = process->ActivationSignal + 1; signal <= LastSignal; signal++)
        {
            if (process->SystemCall(SystemCalls.SetAction, signal, 0, (long)&action, sizeof(ulong)) != 0)
                continue;
            if (action.Handler == s_handler)
                return signal;
            free = action.Handler == 0 ? signal : free;
        }

        // All signals are blocked in the handler: the runtime could not walk its stack.
        action = new SignalAction
        {
            Handler = s_handler,
            Flags = SignalAction.TakesContext | HasRestorer | Restarts,
            Restorer = s_restorer,
            Mask = ulong.MaxValue,
        };
        return free != 0 && process->SystemCall(SystemCalls.SetAction, free, (long)&action, 0, sizeof(ulong)) == 0 ? free : 0;
    }

    /// <summary>Whether an address is in the handler, where a thread waits out the rest of a timeout.</summary>
    public static bool Holds(ulong address) => address >= s_handler && address < s_restorer;

    private static bool Publish(ProcessContext* process)
    {
        const int ReplaceMask = 2, MaskAt = 296;
        byte* buffer = stackalloc byte[256];
        var code = new X64Assembler { Writable = buffer };
        code.Push(Rdx);
        code.Mov(Rdi, (ulong)process);
        code.Mov(Rsi, Rdx);
        code.Mov(Rax, (ulong)(delegate*<ProcessContext*, byte*, bool>)&JoinHandler.OnSignal);
        code.Call(Rax);
        code.Pop(R8);
        code.CmpAccumulator(1, 0);
        uint isFinished = code.JmpIf(Condition.Equal);

        // The kernel forgets the rest of a timeout when the handler returns. So the wait goes on here, with the thread's own mask.
        code.Mov(Edi, ReplaceMask);
        code.Lea(Rsi, At(R8, MaskAt));
        code.Mov(Edx, 0);
        code.Mov(R10d, sizeof(ulong));
        code.Mov(Eax, SystemCalls.SetSignalMask);
        code.Syscall();
        code.Mov(Eax, SystemCalls.Restart);
        code.Syscall();
        code.Mov(At(R8, JoinHandler.RaxAt), Rax);
        code.Bind(isFinished);
        code.Ret();

        ulong restorer = code.Align();
        code.Mov(Eax, SystemCalls.SignalReturn);
        code.Syscall();
        s_handler = (ulong)ExecutableMemory.Publish(new ReadOnlySpan<byte>(buffer, (int)code.Position));
        s_restorer = s_handler + restorer;
        return s_handler != 0;
    }
}
