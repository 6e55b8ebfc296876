using System.Runtime.CompilerServices;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>The oracle: counts with the CPU's trap flag, and shares nothing with the translator.</summary>
internal sealed unsafe class SingleStepper : IDisposable
{
    public const int InterruptedAddressAt = 168;

    private const int TrapSignal = 5, TrapFlag = 0x100;

    // A rep instruction traps after each step, at the same address.
    private readonly Routine _handler = new((a, self) =>
    {
        var same = a.CreateLabel();
        a.mov(rcx, (long)self.Data);
        a.mov(rax, __[rdx + InterruptedAddressAt]);
        a.cmp(rax, __[rcx + 8]);
        a.je(same);
        a.mov(__[rcx + 8], rax);
        a.inc(__qword_ptr[rcx]);
        a.Label(ref same);
        a.ret();
    });

    private readonly Routine _toggle = CreateToggle();
    private readonly IDisposable _installed;

    public SingleStepper() => _installed = _handler.Handle(TrapSignal);

    /// <summary>A routine that switches single-stepping on or off.</summary>
    public static Routine CreateToggle() => new((a, _) =>
    {
        a.pushfq();
        a.xor(__qword_ptr[rsp], TrapFlag);
        a.popfq();
        a.ret();
    });

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public long Count(Func<long> work, out long result)
    {
        var toggle = (delegate*<void>)_toggle.Address;
        *_handler.Data = 0;
        toggle();
        result = work();
        toggle();
        return *_handler.Data;
    }

    /// <summary>What a routine executes more than one that only returns.</summary>
    public long CountBeyondReturn(Routine routine, long argument, out long result)
    {
        using var empty = new Routine((a, _) => a.ret());
        return Count(routine.Address, argument, out result) - Count(empty.Address, 0, out _);
    }

    public void Dispose()
    {
        _installed.Dispose();
        _handler.Dispose();
        _toggle.Dispose();
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private long Count(ulong routine, long argument, out long result)
    {
        var toggle = (delegate*<void>)_toggle.Address;
        *_handler.Data = 0;
        toggle();
        result = ((delegate*<long, long>)routine)(argument);
        toggle();
        return *_handler.Data;
    }
}
