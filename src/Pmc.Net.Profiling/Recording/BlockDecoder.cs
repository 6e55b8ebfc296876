using System.Text;
using PmcNet.Instrumentation;
using PmcNet.Profiling.Symbols;
using Decoder = PmcNet.Instrumentation.Decoder;

namespace PmcNet.Profiling.Recording;

/// <summary>A basic block of this process.</summary>
/// <param name="Instructions">Their addresses. Those that cannot be decoded, as their code is gone, all have one address.</param>
/// <param name="BranchTarget">Where the last instruction branches or jumps to, or 0.</param>
internal sealed record DecodedBlock(ulong[] Instructions, ulong BranchTarget);

/// <summary>Finds the instructions of the blocks that an exact profile has counted.</summary>
internal sealed unsafe class BlockDecoder
{
    private const ulong Page = 4096;

    private static readonly byte[] Shapes = Encoding.ASCII.GetBytes(Decoder.Shapes);

    private readonly Dictionary<ulong, byte[]> _pages = [];

    public DecodedBlock Decode(ulong address, int length)
    {
        ulong page = address & ~(Page - 1), target = 0;
        if (!_pages.TryGetValue(page, out byte[]? code))
        {
            _pages[page] = code = new byte[Page + Limits.TraceInstructions * Decoder.MaxLength + Decoder.Lookahead];
            CodeBytes.FromMemory(Environment.ProcessId, page, (int)Page + Limits.TraceBytes)?.CopyTo(code, 0);
        }

        ulong[] instructions = new ulong[length];
        for (int i = 0; i < length; i++)
        {
            instructions[i] = address;
            Instruction instruction;
            fixed (byte* shapes = Shapes, bytes = &code[address - page])
                address += Decoder.Decode(shapes, bytes, &instruction) ? instruction.Length : 0u;
            target = instruction.Flow is ControlFlow.Conditional or ControlFlow.Jump ? address + (ulong)(long)instruction.Displacement : 0;
        }

        return new DecodedBlock(instructions, target);
    }
}
