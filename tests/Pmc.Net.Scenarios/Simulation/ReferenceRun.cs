using Iced.Intel;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using Instruction = Iced.Intel.Instruction;

namespace PmcNet.Scenarios;

/// <summary>Runs single-stepped states through the <see cref="ReferenceModel"/>. Iced says what each instruction accesses.</summary>
internal sealed unsafe class ReferenceRun : IVATryGetRegisterValueProvider
{
    // The place in a ucontext_t of each register, by its number.
    private static readonly int[] Places = [13, 14, 12, 11, 15, 10, 9, 8, 0, 1, 2, 3, 4, 5, 6, 7];

    private readonly InstructionInfoFactory _uses = new();
    private ReferenceModel _model;
    private SteppedState _now;

    public static long[] Totals(ReadOnlySpan<SteppedState> states, SimulationOptions machine)
    {
        var run = new ReferenceRun { _now = states[0] };
        run._model = new ReferenceModel(machine, run.ValueOf(Register.RSP));
        for (int i = 0; i < states.Length - 1; i++)
            run.Execute(states[i], states[i + 1]);
        return run._model.Totals;
    }

    public bool TryGetRegisterValue(Register register, int elementIndex, int elementSize, out ulong value)
    {
        const int GetFs = 0x1003;
        ulong segment = 0;
        if (register == Register.FS)
            Libc.syscall(SystemCalls.ArchitectureControl, GetFs, (nint)(&segment), 0, 0, 0);
        value = register.IsSegmentRegister() ? segment
            : register.IsVectorRegister() ? (ulong)Lane(register, elementIndex, elementSize)
            : ValueOf(register);
        return true;
    }

    /// <summary>An instruction's class is a matter of definition, so it comes from the product.</summary>
    private static int BaseCostOf(in Instruction instruction)
    {
        Instrumentation.Instruction decoded;
        Effects effects;
        Instrumentation.Decoder.Decode(Installation.Process->Shapes, (byte*)instruction.IP, &decoded);
        EffectDecoder.Decode(OpcodeFacts.Table, (byte*)instruction.IP, &decoded, instruction.NextIP, &effects);
        return Weights.Of(&effects, Counter.Cycles);
    }

    private ulong ValueOf(Register register) => _now.Word[Places[register.GetFullRegister().GetNumber()]];

    private long Lane(Register register, int lane, int size)
    {
        fixed (ulong* vector = &_now.Word[SteppedState.VectorsWord + 4 * register.GetNumber()])
            return size == 4 ? ((int*)vector)[lane] : ((long*)vector)[lane];
    }

    private void Execute(SteppedState now, SteppedState next)
    {
        _now = now;
        ulong address = now.Word[SteppedState.RipWord], following = next.Word[SteppedState.RipWord];
        Instruction instruction = Iced.Intel.Decoder.Create(64, new ReadOnlySpan<byte>((void*)address, 15).ToArray(), address).Decode();
        _model.Add(Counter.Instructions);
        _model.Add(Counter.Cycles, BaseCostOf(instruction));
        _model.Touch(address, instruction.Length, MemoryUse.Fetch);

        List<UsedMemory> accesses = [];
        foreach (UsedMemory used in _uses.GetInfo(instruction).GetUsedMemory())
            accesses.Add(used);
        accesses = [.. accesses.OrderBy(used => UseOf(used) == MemoryUse.Store).ThenBy(used => used.Base == Register.RDI)];
        if (instruction.Mnemonic is Mnemonic.Prefetcht0 && instruction.TryGetVirtualAddress(0, 0, this, out ulong prefetched))
            _model.Touch(prefetched, 1, MemoryUse.Prefetch);
        else if (instruction.IsStringInstruction && (instruction.HasRepPrefix || instruction.HasRepnePrefix))
            Repeat(instruction.MemorySize.GetSize(), accesses, ValueOf(Register.RCX) - next.Word[Places[1]]);
        else if (instruction.IsVsib || instruction.Mnemonic is Mnemonic.Vpmaskmovd or Mnemonic.Vmaskmovpd)
            AccessLanes(instruction, accesses[0]);
        else
            accesses.ForEach(used => Access(AddressOf(used), used.MemorySize.GetSize(), UseOf(used)));

        if (instruction.IsJccShortOrNear)
            _model.Branch((long)address, following != instruction.NextIP);
        else if (instruction.IsCallNearIndirect || instruction.IsJmpNearIndirect)
            _model.Jump((long)address, (long)following);

        // The trap after a system call may come one instruction late. The programs have a nop there.
        now.Word[SteppedState.RipWord] = instruction.NextIP;
        if (instruction.Mnemonic == Mnemonic.Syscall && following != instruction.NextIP)
            Execute(now, next);
    }

    private static MemoryUse UseOf(UsedMemory used) =>
        used.Access is OpAccess.Write or OpAccess.CondWrite ? MemoryUse.Store : MemoryUse.Load;

    private ulong AddressOf(UsedMemory used, int lane = 0) =>
        used.TryGetVirtualAddress(lane, this, out ulong address) ? address : throw new InvalidOperationException();

    private void Access(ulong address, int size, MemoryUse use)
    {
        _model.Add(use == MemoryUse.Store ? Counter.Stores : Counter.Loads);
        _model.Touch(address, size, use);
    }

    private void Repeat(int size, List<UsedMemory> accesses, ulong elements)
    {
        const ulong Backwards = 0x400;
        long step = (_now.Word[SteppedState.FlagsWord] & Backwards) != 0 ? -size : size;
        for (long i = 0; i < (long)elements; i++)
        {
            accesses.ForEach(used => Access(AddressOf(used) + (ulong)(i * step), size, UseOf(used)));
            _model.Add(Counter.Cycles, UseOf(accesses[^1]) == MemoryUse.Store ? size * Weights.RepeatedByte : Weights.RepeatedElement);
        }
    }

    /// <summary>The programs keep their mask in YMM1.</summary>
    private void AccessLanes(in Instruction instruction, UsedMemory used)
    {
        int size = used.MemorySize.GetElementSize();
        int lanes = instruction.IsVsib ? Math.Min(instruction.Op0Register.GetSize() / size, used.Index.GetSize() / used.VsibSize)
            : used.MemorySize.GetElementCount();
        int[] active = [.. Enumerable.Range(0, lanes).Where(lane => Lane(Register.YMM1, lane, size) < 0)];
        if (instruction.IsVsib)
        {
            Array.ForEach(active, lane => Access(AddressOf(used, lane), size, MemoryUse.Load));
            _model.Add(Counter.Cycles, active.Length * Weights.GatheredElement);
        }
        else if (active.Length > 0)
        {
            Access(AddressOf(used) + (ulong)(active[0] * size), (active[^1] - active[0] + 1) * size, UseOf(used));
        }
    }
}
