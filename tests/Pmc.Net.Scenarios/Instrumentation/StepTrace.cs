using System.Runtime.CompilerServices;
using Iced.Intel;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>The oracle for call stacks: the address of each instruction, by the CPU's trap flag, decoded by Iced.</summary>
internal sealed unsafe class StepTrace : IDisposable
{
    private const int TrapSignal = 5, MaxSteps = 4 << 20;

    private readonly MappingHandle _addresses = MappingHandle.Anonymous(MaxSteps * sizeof(ulong), Libc.PROT_READ | Libc.PROT_WRITE);
    private readonly Routine _toggle = SingleStepper.CreateToggle();

    // The first data word points at the last address. A rep instruction traps after each step, at the same address.
    private readonly Routine _handler = new((a, self) =>
    {
        var same = a.CreateLabel();
        a.mov(rcx, (long)self.Data);
        a.mov(rsi, __[rcx]);
        a.mov(rax, __[rdx + SingleStepper.InterruptedAddressAt]);
        a.cmp(rax, __[rsi]);
        a.je(same);
        a.mov(__[rsi + 8], rax);
        a.add(__qword_ptr[rcx], 8);
        a.Label(ref same);
        a.ret();
    });

    private readonly IDisposable _installed;

    public StepTrace() => _installed = _handler.Handle(TrapSignal);

    /// <summary>Both the trace and the profile call their work through this method, so that its stacks are the same in both.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public static long Invoke(Func<long> work) => work() + 1;

    /// <summary>The instructions of the last <see cref="Step"/>, from after the call of <see cref="Invoke"/> to its return.</summary>
    public List<Instruction> Decode()
    {
        List<Instruction> steps = [];
        Dictionary<ulong, Instruction> decoded = [];
        int depth = 0;
        for (ulong* at = (ulong*)_addresses.Address + 1; at <= *(ulong**)_handler.Data && (depth > 0 || steps.Count == 0); at++)
        {
            if (!decoded.TryGetValue(*at, out Instruction instruction))
                decoded[*at] = instruction = Decoder.Create(64, new MemoryReader((byte*)*at), *at).Decode();
            if (depth > 0)
                steps.Add(instruction);
            depth = Math.Max(depth + (IsCall(instruction) ? 1 : instruction.Mnemonic == Mnemonic.Ret ? -1 : 0), 0);
        }

        return steps;
    }

    public static bool IsCall(in Instruction instruction) => instruction.Mnemonic == Mnemonic.Call;

    public void Dispose()
    {
        _installed.Dispose();
        _handler.Dispose();
        _toggle.Dispose();
        _addresses.Dispose();
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public void Step(Func<long> work)
    {
        var toggle = (delegate*<void>)_toggle.Address;
        *_handler.Data = (long)_addresses.Address;
        toggle();
        Invoke(work);
        toggle();
        GC.KeepAlive(this);
    }

    private sealed class MemoryReader(byte* start) : CodeReader
    {
        private byte* _next = start;

        public override int ReadByte() => *_next++;
    }
}
