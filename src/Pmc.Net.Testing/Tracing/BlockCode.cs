using PmcNet.Instrumentation;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Testing.Tracing;

/// <summary>Decodes executed blocks. Their code is copied by the kernel, since a dynamic method's may have been freed.</summary>
internal sealed unsafe class BlockCode
{
    private const int LongestInstruction = 15;

    private readonly Dictionary<(ulong, int), (ulong[] Addresses, ControlFlow Last)> _known = [];

    public ulong[] InstructionsOf(ContextRecord block) => Decode(block).Addresses;

    /// <summary>What one execution of a block adds to a counter.</summary>
    public int Weight(ContextRecord block, Counter counter) => counter switch
    {
        Counter.Instructions => block.Length,
        Counter.Branches => Decode(block).Last is > ControlFlow.Next and <= ControlFlow.Return ? 1 : 0,
        _ => Decode(block).Last == ControlFlow.SystemCall ? 1 : 0,
    };

    private (ulong[] Addresses, ControlFlow Last) Decode(ContextRecord block)
    {
        if (_known.TryGetValue((block.Address, block.Length), out var known))
            return known;

        int most = block.Length * LongestInstruction;
        byte[] bytes = new byte[most + 2 * Decoder.Lookahead];
        ulong[] addresses = new ulong[block.Length];
        Instruction instruction = default;
        fixed (byte* code = bytes)
        {
            // The quick way fails near the end of a mapping, and under some seccomp filters.
            if (!SystemCalls.TryCopy(Installation.Process, code, block.Address, (ulong)most))
                CodeBytes.FromMemory(Environment.ProcessId, block.Address, most)?.CopyTo(bytes, 0);
            for (int i = 0, at = 0; i < addresses.Length && Decoder.Decode(Installation.Process->Shapes, code + at, &instruction); i++)
                (addresses[i], at) = (block.Address + (ulong)at, at + instruction.Length);
        }

        return _known[(block.Address, block.Length)] = (addresses, instruction.Flow);
    }
}
