using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>One thread's simulated machine. This header begins one mapping, of which only the pages in use take memory.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct Model
{
    public const int Bytes = 20 << 20;

    /// <summary>Once a region's runs keep overflowing the first room, as the JIT's do, its thread gets the larger one.</summary>
    public const int FirstRunBytes = 3 << 20, MostRunBytes = 8 << 20, OverflowsBeforeGrowing = 2;

    /// <summary>The records are replayed once they reach this length. It is a bit of their address, which is quick to test.</summary>
    public const int RecordsBytes = 64 << 10;

    public MemoryModel Memory;
    public BranchModel Branches;
    public RunDraft Draft;
    public ReplayCode Replays;

    /// <summary>The records that wait to be replayed, and the descriptions of the translated runs.</summary>
    public byte* Records, Runs;

    /// <summary>Its <see cref="SimulationOptions.Shape"/>, or 0 if it must be reset before it is used.</summary>
    public ulong Shape;

    /// <summary>Null if the memory is refused.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Model* Create(ThreadContext* context)
    {
        var model = (Model*)SystemCalls.MapSparse(context->Process, Bytes);
        if ((long)model < 0)
            return null;

        // A trace may write on past the limit before the next check.
        var free = (byte*)(model + 1);
        model->Records = CacheMemory.Take(&free, 2 * RecordsBytes, alignment: 2 * RecordsBytes);
        model->Runs = CacheMemory.Take(&free, MostRunBytes);
        model->Memory.Totals = CountingTool.LanesOf(context, Counter.Cycles) - (int)Counter.Cycles;
        RunRecorder.LayOut(&model->Draft, &free);
        MemoryModel.LayOut(&model->Memory, &free);
        BranchModel.LayOut(&model->Branches, &free);
        ReplayCompiler.Create(context, model, &free);
        return model;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Reset(Model* model, ulong shape)
    {
        model->Shape = shape;
        ReplayCompiler.ForgetAll(model, writesShared: false);
        MemoryModel.Reset(&model->Memory, shape);
        BranchModel.Reset(&model->Branches);
    }
}
