using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Counting.Feeds;

namespace PmcNet.Counting;

internal enum GroupPhase
{
    Idle,
    Running,
    Closed,
}

// The path of a CounterGroup, which has its set to itself and never pauses. Each instruction here counts:
// a start and a stop with user-space reads take fewer than 300. The set's gate guards the phase.
internal sealed unsafe partial class ThreadMeter
{
    public GroupPhase Phase { get; private set; }

    /// <summary>What an empty region reads, for each event.</summary>
    public Span<long> GroupOverhead => _overhead;

    /// <summary>Takes the gate if the caller is the owner and the phase is the expected one.</summary>
    [MethodImpl(Window.Inlined)]
    public bool TryClaim(GroupPhase expected)
    {
        CountingThread owner = _owner;
        if (!owner.IsSurelyCurrent)
            return false;

        owner.LeaveTranslation();
        Set.Gate.Enter();
        if (Phase == expected)
            return true;
        Set.Gate.Exit();
        return false;
    }

    /// <summary>Opens a region. The owner calls this holding the gate, which is given up.</summary>
    [MethodImpl(Window.Inlined)]
    public void StartClaimed()
    {
        Phase = GroupPhase.Running;
        ThreadSet set = Set;
        if (set.IsPlain)
            set.SetUsers(1);
        else
            PrepareToStart();

        UserReader? reader = _reader;
        reader?.MarkStart(_start);
        if (reader is null || !reader.TryReadCounts(_start))
            ReadStart();
        Unclaim();
    }

    /// <summary>Closes the region. The owner calls this holding the gate, which is given up. The span is long enough.</summary>
    [MethodImpl(Window.Inlined)]
    public void StopClaimed(Span<CounterValue> values)
    {
        UserReader? reader = _reader;
        if (reader is null || !reader.TryReadCounts(_end))
        {
            FinishStop(values, hasCounts: false);
        }
        else if (reader.TryGetUninterruptedTime(out long time) && Set is var set && set.IsPlain)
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

            // A plain set's thread has no translation to resume.
            set.SetUsers(0);
            Phase = GroupPhase.Idle;
            set.Gate.Exit();
        }
        else
        {
            FinishStop(values, hasCounts: true);
        }
    }

    /// <summary>Ends a running region without reading, for a caller that holds the gate. Any values say that it strayed.</summary>
    public void Abandon(GroupPhase next, Span<CounterValue> values = default)
    {
        if (Phase == GroupPhase.Running)
        {
            _strayed = true;
            if (!values.IsEmpty)
                Evaluate(values);
            EndHoldingGate();
        }

        Phase = next;
    }

    [MethodImpl(Window.Inlined)]
    private void Unclaim()
    {
        Set.Gate.Exit();
        _owner.ResumeTranslation();
    }

    [MethodImpl(Window.Fixed)]
    private void PrepareToStart()
    {
        try
        {
            BeginHoldingGate();
            Set.IsPlain = _reader is not null && Set.IsUndisputed && _owner.Instrumented is null && IsOneGroupInOrder();
            NoteTranslation(_start);
            _counters.SnapshotOuter(_start, _failures, opening: true);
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
            if (_counters.Bindings[i] is not { Unavailable: null, Taps: [{ Note: null } tap] } || tap.Slot != i
                || _counters.Inner!.Parts[i].IsSoftware)
            {
                return false;
            }

            // The short path attaches no warning, so it serves only values that are known to need none.
            if ((_overhead[i] == 0 && Plan.Counters[i].IsCalibrated) || _counters.Inner.MayBeFiltered(i, _end))
                return false;
        }

        return _counters.Feeds.Count == 1;
    }

    [MethodImpl(Window.Fixed)]
    private void ReadStart()
    {
        // No catch clause, because the JIT does not inline a native call under one.
        bool isRead = false;
        try
        {
            _reader?.ForgetStart();
            _counters.SnapshotInner(_start, _failures);
            isRead = true;
        }
        finally
        {
            if (!isRead)
                EndAndUnclaim();
        }
    }

    [MethodImpl(Window.Fixed)]
    private void FinishStop(Span<CounterValue> values, bool hasCounts)
    {
        try
        {
            if (!hasCounts || !_reader!.TryReadTimes(_end))
                _counters.SnapshotInner(_end, _failures);
            _counters.SnapshotOuter(_end, _failures, opening: false);
            _reader?.SettleStart(_start);
            NoteTranslation(_end);
            Evaluate(values);
        }
        finally
        {
            EndAndUnclaim();
        }
    }

    [MethodImpl(Window.Fixed)]
    private void EndAndUnclaim()
    {
        try
        {
            Phase = GroupPhase.Idle;
            EndHoldingGate();
        }
        finally
        {
            Unclaim();
        }
    }
}
