using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// What things cost, in ticks. Stored baselines depend on these figures and on all else that the model does, so any change needs a new
/// <see cref="SimulationOptions.ModelVersion"/>. The benchmark suite <c>simulation-weights</c> measures them.
/// </summary>
[ExcludeFromCodeCoverage]
internal static unsafe class Weights
{
    /// <summary>The ticks in a cycle.</summary>
    public const int Cycle = 32;

    public const int Load = Cycle / 8, Store = Cycle / 4, Misprediction = 18 * Cycle;

    /// <summary>A <c>rep</c> instruction's start, each byte that it moves or stores, and each element that it compares or loads.</summary>
    public const int RepeatStart = 20 * Cycle, RepeatedByte = 1, RepeatedElement = 2 * Cycle;

    public const int GatheredElement = Cycle;

    /// <summary>
    /// A line that missed the first level, by where it was found. Each lies between the cost of misses that overlap and that of
    /// misses that wait for each other.
    /// </summary>
    public const int DataFromL2 = 4 * Cycle, DataFromLastLevel = 25 * Cycle, DataFromMemory = 130 * Cycle;

    public const int StreamFromL2 = Cycle, StreamFromLastLevel = 2 * Cycle, StreamFromMemory = 10 * Cycle;
    public const int CodeFromL2 = 6 * Cycle, CodeFromLastLevel = 30 * Cycle, CodeFromMemory = 200 * Cycle;

    /// <summary>What one execution of an instruction always adds to a counter.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static int Of(Effects* effects, Counter counter)
    {
        int loads = 0, stores = 0, ticks = Of(effects->Class);
        for (MemoryOperand* operand = &effects->First; operand < &effects->First + effects->Count; operand++)
        {
            if (operand->Shape == AccessShape.Repeated)
                return counter == Counter.Cycles ? RepeatStart : 0;

            ticks += operand->Use == MemoryUse.Store ? Store : operand->Use == MemoryUse.Modify ? Load + Store : Load;
            loads += operand->Shape == AccessShape.Plain && operand->Use is MemoryUse.Load or MemoryUse.Modify ? 1 : 0;
            stores += operand->Shape == AccessShape.Plain && operand->Use == MemoryUse.Store ? 1 : 0;
        }

        return counter == Counter.Cycles ? ticks : counter == Counter.Loads ? loads : counter == Counter.Stores ? stores : 0;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static int Of(InstructionClass kind) => kind switch
    {
        InstructionClass.Simple => Cycle / 4,
        InstructionClass.Vector => Cycle * 3 / 8,
        InstructionClass.Conditional => Cycle / 2,
        InstructionClass.FloatingPoint => Cycle,
        InstructionClass.Multiply or InstructionClass.Transfer => Cycle * 3 / 2,
        InstructionClass.FloatingDivide => 6 * Cycle,
        InstructionClass.Divide => 8 * Cycle,
        InstructionClass.Locked => 10 * Cycle,
        InstructionClass.Slow => 40 * Cycle,
        _ => 1000 * Cycle,
    };
}
