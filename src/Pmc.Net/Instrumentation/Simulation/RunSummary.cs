using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Consecutive accesses through one register, which together span at most 64 bytes.</summary>
internal struct AccessSpan
{
    public long Offset;

    /// <summary>The room is 64 less the length of the span.</summary>
    public uint WordAt, Room;
}

/// <summary>A line of code, and the way that last held it.</summary>
internal unsafe struct FetchedLine
{
    public ulong Start;
    public Way* Way;
}

/// <summary>A conditional branch that has gone both ways, and the way that it goes here.</summary>
internal unsafe struct VaryingBranch
{
    public BranchSite* Site;
    public uint Salt, Taken;
}

/// <summary>An entry in the list of the exits whose summaries leave a branch out, since it has only ever gone one way.</summary>
internal struct Dependent
{
    public int Exit, Next;
}

/// <summary>
/// The least that <see cref="Replay"/> must check to know that a run, up to one exit, only hit in the caches and was predicted. Its
/// <see cref="AccessSpan"/>s follow, then its <see cref="FetchedLine"/>s and then its <see cref="VaryingBranch"/>es.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct RunSummary
{
    /// <summary>Its ticks in the upper half, and its stores and loads in a quarter each.</summary>
    public ulong Work;

    /// <summary>What the word at <see cref="TargetAt"/> must be: the only target of an indirect branch, or else the header itself.</summary>
    public ulong Expected;

    public ushort TargetAt;

    /// <summary>Where each of the three lists ends, from the start of the summary.</summary>
    public ushort SpansEnd, LinesEnd, BranchesEnd;

    /// <summary>The offsets of the exit, and of the previous summary.</summary>
    public int Exit, Previous;

    /// <summary>The indirect branch that ends the run, or null.</summary>
    public BranchSite* Indirect;

    /// <summary>Makes the summary for a record that has just been replayed, unless it has irregular accesses.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Build(Model* model, byte* record, RunExit* exit)
    {
        var run = (RecordedRun*)(model->Runs + exit->Run);
        RecordedEvent* first = (RecordedEvent*)(run + 1), end = first;
        for (; end < first + run->EventCount && end->Step < exit->Length; end++)
        {
            if (end->Shape != AccessShape.Plain || end->Size > MemoryModel.LineBytes)
                return;
        }

        if (model->SummaryBytes + Limits.Headroom > Model.MostSummaryBytes)
            ForgetAll(model);
        var summary = (RunSummary*)(model->Summaries + model->SummaryBytes);
        RecordedStep* sums = (RecordedStep*)(first + run->EventCount) + exit->Length;
        summary->Work = (ulong)sums->Ticks << 32 | (uint)sums->Stores << 16 | sums->Loads;
        summary->Exit = (int)((byte*)exit - model->Runs);
        summary->Previous = model->LastSummary;

        var line = (FetchedLine*)AddSpans(model, *(long*)record, first, end, (AccessSpan*)(summary + 1));
        summary->SpansEnd = (ushort)((byte*)line - (byte*)summary);
        for (RecordedEvent* each = first; each < end; each++)
        {
            line->Start = (ulong)each->Offset;
            line->Way = model->Memory.Ways;
            line += each->Kind == EventKind.Fetch ? 1 : 0;
        }

        summary->LinesEnd = (ushort)((byte*)line - (byte*)summary);
        exit->Summary = model->LastSummary = model->SummaryBytes;
        model->SummaryBytes = (int)(AddBranches(model, summary, *(ulong*)record, first, end) - model->Summaries);
    }

    /// <summary>Drops the summaries that leave out a branch, which has now gone another way.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void ForgetDependents(Model* model, BranchSite* site)
    {
        for (; site->Dependents != 0; site->Dependents = ((Dependent*)(model->Summaries + site->Dependents))->Next)
            ((RunExit*)(model->Runs + ((Dependent*)(model->Summaries + site->Dependents))->Exit))->Summary = 0;
    }

    /// <summary>The summary at offset 0 stays. It is that of all exits without one, and has an access that never hits.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void ForgetAll(Model* model)
    {
        for (; model->LastSummary != 0; model->LastSummary = ((RunSummary*)(model->Summaries + model->LastSummary))->Previous)
            ((RunExit*)(model->Runs + ((RunSummary*)(model->Summaries + model->LastSummary))->Exit))->Summary = 0;
        for (int i = 1; i <= model->Branches.Numbers.Count; i++)
            model->Branches.Sites[i].Dependents = 0;

        var none = (RunSummary*)model->Summaries;
        ((AccessSpan*)(none + 1))->Offset = 1L << 61;
        model->SummaryBytes = none->SpansEnd = (ushort)(sizeof(RunSummary) + sizeof(AccessSpan));
    }

    /// <summary>A span's two lines are in different sets, so the order in which they are used makes no difference.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static AccessSpan* AddSpans(Model* model, long header, RecordedEvent* each, RecordedEvent* end, AccessSpan* next)
    {
        for (AccessSpan* span = null; each < end; each++)
        {
            if (each->Kind != EventKind.Access)
                continue;

            long low = each->Offset - (each->WordAt == 0 ? header : 0), high = low + each->Size;
            if (span != null && span->WordAt == each->WordAt && model->Memory.Data.SetMask != 0)
            {
                long spanHigh = span->Offset + MemoryModel.LineBytes - span->Room;
                long lowest = low < span->Offset ? low : span->Offset, highest = high > spanHigh ? high : spanHigh;
                if ((ulong)(highest - lowest) <= MemoryModel.LineBytes)
                {
                    low = lowest;
                    high = highest;
                    next--;
                }
            }

            span = next++;
            span->Offset = low;
            span->WordAt = each->WordAt;
            span->Room = (uint)(MemoryModel.LineBytes - (high - low));
        }

        return next;
    }

    /// <summary>Returns the end of all that it has added.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static byte* AddBranches(Model* model, RunSummary* summary, ulong header, RecordedEvent* first, RecordedEvent* end)
    {
        var exit = (RunExit*)(model->Runs + summary->Exit);
        var varying = (VaryingBranch*)((byte*)summary + summary->LinesEnd);
        var dependent = (Dependent*)varying;
        for (RecordedEvent* each = first; each < end; each++)
            dependent += each->Kind == EventKind.ConditionalBranch ? sizeof(VaryingBranch) / sizeof(Dependent) : 0;

        summary->Expected = header;
        summary->TargetAt = 0;
        summary->Indirect = null;
        for (RecordedEvent* each = first; each < end; each++)
        {
            if (each->Kind < EventKind.ConditionalBranch)
                continue;

            BranchSite* site = BranchModel.SiteAt(&model->Branches, (ulong)each->Offset);
            if (each->Kind == EventKind.IndirectBranch)
            {
                summary->Indirect = site;
                summary->Expected = site->Varies ? 0 : site->Target;
                summary->TargetAt = each->WordAt;
            }
            else if (site->Varies)
            {
                varying->Site = site;
                varying->Salt = site->Salt;
                varying++->Taken = exit->IsTaken && each->Step == exit->Length - 1 ? 1u : 0;
            }

            if (!site->Varies)
            {
                dependent->Exit = summary->Exit;
                dependent->Next = site->Dependents;
                site->Dependents = (int)((byte*)dependent++ - model->Summaries);
            }
        }

        summary->BranchesEnd = (ushort)((byte*)varying - (byte*)summary);
        return (byte*)dependent;
    }
}
