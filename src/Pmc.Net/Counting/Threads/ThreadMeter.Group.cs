using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

internal enum GroupPhase
{
    Idle,
    Running,
    Closed,
}

// The path of a CounterGroup, which owns its counters and never pauses. Keep it short: a start and a stop with user-space reads take fewer
// than 300 instructions. The counters' lock guards the phase.
internal sealed unsafe partial class ThreadMeter
{
    public GroupPhase Phase { get; private set; }

    /// <summary>What an empty region reads, for each event.</summary>
    public Span<long> GroupOverhead => _overhead;

    /// <summary>Takes the lock if the caller is the owner and the phase is the expected one.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public bool TryClaim(GroupPhase expected)
    {
        CountingThread owner = _owner;
        if (!owner.IsSurelyCurrent)
            return false;

        owner.LeaveTranslation();
        Counters.Lock.Enter();
        if (Phase == expected)
            return true;
        Counters.Lock.Exit();
        return false;
    }

    /// <summary>Opens a region and releases the lock, which the owning thread must hold.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void StartClaimed()
    {
        Phase = GroupPhase.Running;
        ThreadCounters counters = Counters;
        if (counters.IsPlain)
            counters.SetUsers(1);
        else
            PrepareToStart();

        EventPages? pages = _pages;
        pages?.MarkStart(_start);
        if (pages is null || !pages.TryReadCounts(_start))
            ReadStart();
        Unclaim();
    }

    /// <summary>Closes the region and releases the lock, which the owner must hold. The caller checks the span's length.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void StopClaimed(Span<CounterValue> values)
    {
        EventPages? pages = _pages;
        if (pages is null || !pages.TryReadCounts(_end))
        {
            FinishStop(values, hasCounts: false);
        }
        else if (pages.TryGetUninterruptedTime(out long time) && Counters is var counters && counters.IsPlain)
        {
            ref CounterValue value = ref MemoryMarshal.GetReference(values);
            long* start = _start, end = _end;
            foreach (long own in _overhead)
            {
                long raw = end[KernelGroup.FirstCountWord] - start[KernelGroup.FirstCountWord], net = raw - own;
                CounterValue.SetExactHardware(ref value, net & ~(net >> 63), raw, time, own);
                value = ref Unsafe.Add(ref value, 1);
                start++;
                end++;
            }

            // The fast path is never used on an instrumented thread, so there is no translation to resume.
            counters.SetUsers(0);
            Phase = GroupPhase.Idle;
            counters.Lock.Exit();
        }
        else
        {
            FinishStop(values, hasCounts: true);
        }
    }

    /// <summary>Ends a running region without reading, and marks any values as WrongThread. The caller holds the lock.</summary>
    public void Abandon(GroupPhase next, Span<CounterValue> values = default)
    {
        if (Phase == GroupPhase.Running)
        {
            _strayed = true;
            if (!values.IsEmpty)
                Evaluate(values);
            EndHoldingLock();
        }

        Phase = next;
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private void Unclaim()
    {
        Counters.Lock.Exit();
        _owner.ResumeTranslation();
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void PrepareToStart()
    {
        try
        {
            BeginHoldingLock();
            Counters.IsPlain = _pages is not null && Counters.IsUndisputed && _owner.Instrumented is null && IsOneGroupInOrder();
            NoteTranslation(_start);
            Counters.SnapshotOuter(_start, _failures, opening: true);
        }
        catch
        {
            EndAndUnclaim();
            throw;
        }
    }

    private bool IsOneGroupInOrder()
    {
        for (int i = 0; i < Plan.Count; i++)
        {
            if (Counters.Bindings[i] is not { Unavailable: null, Slots: [{ Note: null } counter] } || counter.Position != i
                || Counters.Inner!.Parts[i].IsSoftware)
            {
                return false;
            }

            // The fast path attaches no warnings, so use it only for values that need none.
            if ((_overhead[i] == 0 && Plan.Counters[i].IsCalibrated) || Counters.Inner.MayBeFiltered(i, _end))
                return false;
        }

        return Counters.Readers.Length == 1;
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void ReadStart()
    {
        // No catch clause, because the JIT does not inline a native call under one.
        bool isRead = false;
        try
        {
            _pages?.ForgetStart();
            Counters.SnapshotInner(_start, _failures);
            isRead = true;
        }
        finally
        {
            if (!isRead)
                EndAndUnclaim();
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void FinishStop(Span<CounterValue> values, bool hasCounts)
    {
        try
        {
            if (!hasCounts || !_pages!.TryReadTimes(_end))
                Counters.SnapshotInner(_end, _failures);
            Counters.SnapshotOuter(_end, _failures, opening: false);
            _pages?.SettleStart(_start);
            NoteTranslation(_end);
            Evaluate(values);
        }
        finally
        {
            EndAndUnclaim();
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void EndAndUnclaim()
    {
        try
        {
            Phase = GroupPhase.Idle;
            EndHoldingLock();
        }
        finally
        {
            Unclaim();
        }
    }
}
