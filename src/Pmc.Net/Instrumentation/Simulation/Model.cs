using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>One thread's simulated machine. This header begins one mapping, of which only the pages in use take memory.</summary>
[ExcludeFromCodeCoverage]
internal unsafe struct Model
{
    public const int Bytes = 16 << 20, MostRunBytes = 3 << 20, MostSummaryBytes = 2 << 20;

    /// <summary>The records are replayed once they reach this length. It is a bit of their address, which is quick to test.</summary>
    public const int RecordsBytes = 64 << 10;

    /// <summary>The tables that the replay uses most lie at fixed offsets, so that one register serves for all.</summary>
    public const int HintsAt = 4096, WaysAt = HintsAt + MemoryModel.HintBytes, PatternsAt = WaysAt + MemoryModel.WayBytes;

    public const int RunsAt = PatternsAt + BranchModel.PatternBytes, SummariesAt = RunsAt + MostRunBytes;

    public MemoryModel Memory;
    public BranchModel Branches;
    public RunDraft Draft;

    /// <summary>The records that wait to be replayed, the descriptions of the translated runs, and the summaries of the hot ones.</summary>
    public byte* Records, Runs, Summaries;

    public int SummaryBytes, LastSummary;

    /// <summary>The quick replay stopped at a record whose accesses all hit.</summary>
    public bool HaveAccessesHit;

    /// <summary>Its <see cref="SimulationOptions.Shape"/>, or 0 if it must be reset before it is used.</summary>
    public ulong Shape;

    /// <summary>Null if the memory is refused.</summary>
    [MethodImpl(Anywhere.Unoptimized)]
    public static Model* Create(ThreadContext* context)
    {
        var start = (byte*)SystemCalls.MapSparse(context->Process, Bytes);
        if ((long)start < 0)
            return null;

        var model = (Model*)start;
        model->Memory.Hints = (ushort*)(start + HintsAt);
        model->Memory.Ways = (Way*)(start + WaysAt);
        model->Memory.Totals = CountingTool.LanesOf(context, Counter.Cycles) - (int)Counter.Cycles;
        model->Branches.Patterns = (uint*)(start + PatternsAt);
        model->Runs = start + RunsAt;
        model->Summaries = start + SummariesAt;

        // A trace may write on past the limit before the next check.
        byte* free = model->Summaries + MostSummaryBytes;
        model->Records = CacheMemory.Take(&free, 2 * RecordsBytes, alignment: 2 * RecordsBytes);
        RunRecorder.LayOut(&model->Draft, &free);
        MemoryModel.LayOut(&model->Memory, &free);
        BranchModel.LayOut(&model->Branches, &free);
        return model;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Reset(Model* model, ulong shape)
    {
        model->Shape = shape;
        RunSummary.ForgetAll(model);
        MemoryModel.Reset(&model->Memory, shape);
        BranchModel.Reset(&model->Branches);
    }
}
