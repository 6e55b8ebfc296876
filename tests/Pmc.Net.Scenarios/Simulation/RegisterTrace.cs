using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>The registers before one instruction: the general ones as in a <c>ucontext_t</c>, and then YMM0 and YMM1.</summary>
internal unsafe struct SteppedState
{
    public const int Words = 26, RipWord = 16, FlagsWord = 17, VectorsWord = 18;

    public fixed ulong Word[Words];
}

/// <summary>The oracle for the simulation: the registers at each instruction, by the CPU's trap flag.</summary>
internal sealed unsafe class RegisterTrace : IDisposable
{
    private const int TrapSignal = 5, MaxSteps = 200_000, RegistersAt = 40, VectorStateAt = 224, LowHalvesAt = 160, HighHalvesAt = 576;

    private readonly MappingHandle _states = MappingHandle.Anonymous(MaxSteps * SteppedState.Words * 8, Libc.PROT_READ | Libc.PROT_WRITE);
    private readonly Routine _toggle = SingleStepper.CreateToggle();

    // The first data word points at the last state. A rep instruction traps after each step, at the same address.
    private readonly Routine _handler = new((a, self) =>
    {
        var same = a.CreateLabel();
        a.mov(rcx, (long)self.Data);
        a.mov(rsi, __[rcx]);
        a.mov(rax, __[rdx + SingleStepper.InterruptedAddressAt]);
        a.cmp(rax, __[rsi + SteppedState.RipWord * 8]);
        a.je(same);
        a.add(rsi, SteppedState.Words * 8);
        a.mov(__[rcx], rsi);
        a.mov(rdi, __[rdx + VectorStateAt]);
        for (int word = 0; word < SteppedState.Words; word++)
        {
            int part = word - SteppedState.VectorsWord;
            a.mov(rax, part < 0 ? __[rdx + RegistersAt + word * 8]
                : __[rdi + (part % 4 < 2 ? LowHalvesAt : HighHalvesAt) + part / 4 * 16 + part % 2 * 8]);
            a.mov(__[rsi + word * 8], rax);
        }

        a.Label(ref same);
        a.ret();
    });

    private readonly IDisposable _installed;

    public RegisterTrace() => _installed = _handler.Handle(TrapSignal);

    /// <summary>The states from after a first call of the routine that it passes on, to the entry of the second.</summary>
    public ReadOnlySpan<SteppedState> Step(Action<ulong> run)
    {
        *_handler.Data = (long)_states.Address;
        run(_toggle.Address);
        var first = (SteppedState*)_states.Address + 1;
        int count = 1;
        while (first[count - 1].Word[SteppedState.RipWord] != _toggle.Address)
            count++;
        return new(first, count);
    }

    public void Dispose()
    {
        _installed.Dispose();
        _handler.Dispose();
        _toggle.Dispose();
        _states.Dispose();
    }
}
