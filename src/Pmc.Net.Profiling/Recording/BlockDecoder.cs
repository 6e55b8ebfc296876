using System.Text;
using PmcNet.Instrumentation;
using PmcNet.Profiling.Symbols;
using Decoder = PmcNet.Instrumentation.Decoder;

namespace PmcNet.Profiling.Recording;

/// <summary>A basic block of this process.</summary>
/// <param name="Instructions">Their addresses. Those that cannot be decoded, as their code is gone, all have one address.</param>
/// <param name="Last">What the last instruction does.</param>
/// <param name="BranchTarget">Where it branches or jumps to, or 0.</param>
/// <param name="Weights">What each instruction always adds to the decoder's simulated counter, or null.</param>
internal sealed record DecodedBlock(ulong[] Instructions, ControlFlow Last, ulong BranchTarget, int[]? Weights);

/// <summary>
/// Finds the instructions of executed blocks. The kernel copies their code, since a dynamic method's may have been freed.
/// </summary>
internal sealed unsafe class BlockDecoder(Counter weighed = Counter.Instructions)
{
    private const ulong Page = 4096;

    private static readonly byte[] Shapes = Encoding.ASCII.GetBytes(Decoder.Shapes);

    private readonly Dictionary<ulong, byte[]> _pages = [];
    private readonly Dictionary<ulong, DecodedBlock> _blocks = [];

    public DecodedBlock Decode(ulong address, int length)
    {
        ulong key = address << 8 | (uint)length;
        return _blocks.TryGetValue(key, out DecodedBlock? known) ? known : _blocks[key] = Decode(CodeAt(address), address, length);
    }

    private DecodedBlock Decode(ReadOnlySpan<byte> code, ulong start, int length)
    {
        ulong[] instructions = new ulong[length];
        int[]? weights = weighed < Counter.Cycles ? null : new int[length];
        (Instruction instruction, Effects effects, ulong address) = (default, default, start);
        for (int i = 0; i < length; i++)
        {
            instructions[i] = address;
            fixed (byte* shapes = Shapes, bytes = &code[(int)(address - start)])
            {
                if (!Decoder.Decode(shapes, bytes, &instruction))
                    continue;
                address += instruction.Length;
                if (weights is null)
                    continue;
                EffectDecoder.Decode(OpcodeFacts.Table, bytes, &instruction, address, &effects);
                weights[i] = Weights.Of(&effects, weighed);
            }
        }

        ulong target =
            instruction.Flow is ControlFlow.Conditional or ControlFlow.Jump ? address + (ulong)(long)instruction.Displacement : 0;
        return new DecodedBlock(instructions, instruction.Flow, target, weights);
    }

    private ReadOnlySpan<byte> CodeAt(ulong address)
    {
        const int Bytes = (int)Page + Limits.TraceBytes;
        ulong page = address & ~(Page - 1);
        if (!_pages.TryGetValue(page, out byte[]? code))
        {
            // The quick way fails near the end of a mapping, and under some seccomp filters.
            fixed (byte* copy = _pages[page] = code = new byte[Page + Limits.TraceInstructions * Decoder.MaxLength + Decoder.Lookahead])
            {
                if (!SystemCalls.TryCopy(Installation.Process, copy, page, Bytes))
                    CodeBytes.FromMemory(Environment.ProcessId, page, Bytes)?.CopyTo(code, 0);
            }
        }

        return code.AsSpan((int)(address - page));
    }
}
