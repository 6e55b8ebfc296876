using System.Runtime.CompilerServices;

namespace PmcNet.Counting;

/// <summary>A period during which one thread runs code of one async flow. The thread owns and reuses the object.</summary>
internal sealed class Visit
{
    public Flow? Flow { get; set; }

    /// <summary>Null if the thread could not be counted.</summary>
    public ThreadMeter? Meter { get; set; }

    /// <summary>Whether the meter has taken its first snapshot.</summary>
    public bool IsOpen { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>The thread, if it is recording an exact profile during the visit.</summary>
    public CountingThread? Profiled { get; set; }

    /// <summary>The next in the thread's list of current or of spare visits.</summary>
    public Visit? Next { get; set; }
}

/// <summary>The totals of one async-flow region: the sum of the counts of its visits. Thread-safe.</summary>
/// <param name="plan">What each thread counts.</param>
/// <param name="trees">Where the visits are also profiled, or null.</param>
internal sealed class Flow(CountPlan plan, FlowTrees? trees = null)
{
    private const int MaxOnStack = 32;

    private static readonly Reason Blurred = Reason.Note(
        "Another thread was inside the flow at a pause or a resume, and this source can be read only by the thread that it counts. "
        + "That thread's work was counted or left out as a whole.");

    private readonly ValueSum[] _sums = new ValueSum[plan.Count];
    private readonly List<Visit> _visits = [];
    private readonly HashSet<CountingThread>? _startedCold = plan.Machine?.ColdStart == true ? [] : null;
    private FixedCostLock _lock;
    private volatile int _visitors;
    private volatile bool _hasEnded;
    private bool _counts = true, _isBlurred;

    public bool HasEnded => _hasEnded;

    public bool HasVisitors => _visitors > 0;

    /// <summary>Whether all visits so far used only counters that another thread can read.</summary>
    public bool IsReadableFromAfar { get; private set; } = true;

    /// <summary>Registers a visit, whose meter the caller then opens. Returns false if the flow has ended. Never throws.</summary>
    public bool Admit(Visit visit, CountingThread thread)
    {
        Reason? failure = null;
        try
        {
            visit.Meter = ThreadMeter.Rent(thread, plan.Set.Text, plan.Options);
        }
        catch (Exception e)
        {
            // An exception that escapes an AsyncLocal change handler ends the process.
            visit.Meter = null;
            failure = Reason.Of(UnavailableCause.ReadFailed, $"One of the flow's threads could not be counted: {e.Message}");
        }

        using FixedCostLock.Holder held = _lock.Hold();
        bool admitted = !_hasEnded;
        if (admitted)
        {
            (visit.Flow, visit.IsOpen) = (this, false);
            _visits.Add(visit);
            _visitors = _visits.Count;
            visit.Profiled = visit.Meter is not null && trees?.Enter(thread) == true ? thread : null;
            visit.Meter?.Begin(continues: _startedCold?.Add(thread) != true);
            IsReadableFromAfar &= visit.Meter?.Counters.IsReadableFromAfar ?? true;
            for (int i = 0; failure is not null && i < _sums.Length; i++)
                _sums[i].Add(CounterValue.Unavailable(default, failure));
        }

        if (!admitted)
            visit.Meter?.Dispose();
        return admitted;
    }

    /// <summary>Ends a visit and adds its counts to the totals. The caller has already closed the visit's meter.</summary>
    [SkipLocalsInit]
    public void Release(Visit visit)
    {
        Span<CounterValue> values = _sums.Length <= MaxOnStack ? stackalloc CounterValue[_sums.Length] : new CounterValue[_sums.Length];
        using (_lock.Hold())
        {
            if (!_hasEnded)
            {
                if (_counts && visit is { IsOpen: true, Meter: { } meter })
                {
                    meter.Evaluate(values);
                    for (int i = 0; i < _sums.Length; i++)
                    {
                        // A negative value means that Cut ran after this thread's last read, and has already added these counts.
                        if (values[i].Source == CounterSource.Module || (values[i].TimeEnabled | values[i].Raw) >= 0)
                            _sums[i].Add(values[i]);
                    }
                }

                visit.Meter?.End();
                _visits.Remove(visit);
                _visitors = _visits.Count;
            }
        }

        visit.Profiled?.EndProfile();
        visit.Meter?.Dispose();
        (visit.Flow, visit.Meter, visit.Profiled) = (null, null, null);
    }

    /// <summary>Adds the open visits' counts so far, where this thread can read them. Returns the number of visits.</summary>
    public int Cut(bool thenCounts)
    {
        using FixedCostLock.Holder held = _lock.Hold();
        foreach (Visit visit in _visits)
        {
            if (visit.IsOpen)
                visit.Meter?.TakeFromAfar(_counts ? _sums : []);
        }

        int inside = _visits.Count;
        _isBlurred |= inside > 0 && !IsReadableFromAfar && thenCounts != _counts;
        _counts = thenCounts;
        return inside;
    }

    public CounterValue Total(int index)
    {
        CounterSource source = plan.UsualSource(index);
        using FixedCostLock.Holder held = _lock.Hold();
        CounterValue total = _sums[index].Total(source);
        return _isBlurred ? total.WithWarning(Blurred) : total;
    }

    /// <summary>Ends the open visits too, so that their threads release the PMU and stop running instrumented.</summary>
    public void End()
    {
        using FixedCostLock.Holder held = _lock.Hold();
        _hasEnded = true;
        _visits.ForEach(visit => visit.Meter?.End());
        _visits.Clear();
        _visitors = 0;
    }
}
