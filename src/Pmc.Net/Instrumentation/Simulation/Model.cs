using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>One thread's simulated machine. This header begins one mapping, of which only the pages in use take memory.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct Model
{
    public const int Bytes = 16 << 20, BlockBytes = 5 << 20;

    /// <summary>The records are replayed once they reach this length. It is a bit of their address, which is quick to test.</summary>
    public const int RecordsBytes = 64 << 10;

    public MemoryModel Memory;
    public BranchModel Branches;

    /// <summary>The records that wait to be replayed, and the descriptions of the translated blocks.</summary>
    public byte* Records, Blocks;

    /// <summary>Its <see cref="SimulationOptions.Shape"/>.</summary>
    public ulong Shape;

    /// <summary>The number of resets.</summary>
    public int Epoch;

    /// <summary>Null if the memory is refused. It must be reset before its first use.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Model* Create(ThreadContext* context)
    {
        long mapped = SystemCalls.MapSparse(context->Process, Bytes);
        if (mapped < 0)
            return null;

        // A trace may write on past the limit before the next check.
        var model = (Model*)mapped;
        var free = (byte*)(model + 1);
        model->Records = CacheMemory.Take(&free, 2 * RecordsBytes, alignment: 2 * RecordsBytes);
        model->Blocks = CacheMemory.Take(&free, BlockBytes);
        MemoryModel.LayOut(&model->Memory, &free);
        BranchModel.LayOut(&model->Branches, &free);
        model->Memory.Totals = CountingTool.LanesOf(context, Counter.Cycles) - (int)Counter.Cycles;
        return model;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Reset(Model* model, ulong shape)
    {
        model->Shape = shape;
        model->Epoch++;
        MemoryModel.Reset(&model->Memory, shape);
        BranchModel.Reset(&model->Branches);
    }
}
