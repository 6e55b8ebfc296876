using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>
/// Time-based rows for each thread. An inherited counter cannot be read per thread, so each thread gets its own counters when the kernel
/// reports its creation. If the PMU has room, an inherited total also counts what threads did before that.
/// </summary>
internal sealed class ThreadIntervalSampler(SamplerContext context) : IntervalSampler(context), IRecordHandler
{
    private const int TrackerRingSize = 64 * 1024;

    private readonly RingBuffers _rings = new(context.Plan.Host.Kernel);

    // Parallel to Intervals: the same index is the same thread.
    private readonly List<Followed> _threads = [];
    private readonly Dictionary<int, Followed> _byId = [];
    private readonly List<ProcessChange> _changes = [];
    private SampledPoints? _trackers;
    private IntervalCounters? _total;
    private SampleSum? _attributed;
    private long _freeDescriptors;
    private bool _isBlind, _hasMissedChanges, _hasNewThreads;

    public override bool HasEnded => base.HasEnded || (_threads.Count == 0 && Plan.Target.Launched is null);

    private int DescriptorsPerThread => field > 0 ? field : field = CountedPlans.Sum(plan => plan.Set.Events.Sum(e => e.Parts.Count));

    public override void Start()
    {
        _total?.Read();
        base.Start();
    }

    public override void Begin()
    {
        base.Begin();
        _trackers?.Watch(Waiter);
    }

    public override void Finish()
    {
        base.Finish();
        if (!_hasNewThreads)
            return;
        if (_total is null)
        {
            Sink.Note("Threads that were born meanwhile are counted from when they were noticed, so their first moments are in no row.");
            return;
        }

        _total.Read();
        SampleRow row = Sink.Begin(0, HasEnded ? SampleKind.Exit : SampleKind.Stop, StopTime, StopTime);
        _total.Evaluate(row.Values);
        for (int i = 0; i < row.Count; i++)
        {
            (CounterValue all, CounterValue known) = (row.Values[i], _attributed!.Total(i));
            long rest = all.HasValue && known.HasValue ? Math.Max(all.Value - known.Value, 0) : 0;
            row.Values[i] = !all.HasValue ? all
                : !known.HasValue ? known
                : new CounterValue(all.Status, all.Source, rest, rest, 0, 0, 0, all.Details?.Id ?? 0);
        }

        Sink.Note("The row without a thread holds what new threads did before they were noticed.");
        Sink.Deliver(row, isFirst: false);
    }

    public void Handle(Record record)
    {
        _hasMissedChanges |= record.Type == PerfRecordType.Lost;
        if (RecordParser.ParseChange(record) is { } change
            && (Plan.Target.Kind != TargetKind.OwnProcess || change.ProcessId == Environment.ProcessId))
        {
            _changes.Add(change);
        }
    }

    public override void Dispose()
    {
        base.Dispose();
        _rings.Dispose();
        _trackers?.Dispose();
        _total?.Dispose();
    }

    protected override void Attach()
    {
        CountTarget target = Plan.Target;
        using var points = new AttachPoints(Plan.Host, target);
        int? held = Tasks.Hold(target);
        if (target.Inherit)
        {
            Track(points);
            if (CountedPlans.Length == 1 && FitsTwice(CountedPlans[0]))
                (_total, _attributed) = (new IntervalCounters(CountedPlans[0], target), new SampleSum(CountedPlans[0]));
        }

        _freeDescriptors = ProcFiles.Descriptors().Free - ProcFiles.SpareDescriptors;
        if (held is { } command)
            Add(command, command, target with { Inherit = false });
        else if (!points.List().TrueForAll(point => TryAdd(point.Target.ThreadId, null)))
            throw OutOfDescriptors().ToException();

        if (_threads.Count == 0)
            throw new PmcException($"Sampling cannot start: {target} has ended.", UnavailableCause.NoSuchTarget);
        Vet(Intervals[0]);
    }

    protected override void StopCounting()
    {
        base.StopCounting();
        _total?.SetEnabled(false);
    }

    protected override void Follow()
    {
        _rings.Drain(this);
        foreach (ProcessChange change in _changes)
        {
            if (change.Kind == ProcessChangeKind.Fork)
                AddNewborn(change.ThreadId, change.ProcessId);
        }

        foreach (ProcessChange change in _changes)
        {
            if (change.Kind == ProcessChangeKind.Exit && _byId.TryGetValue(change.ThreadId, out Followed? thread))
                thread.ExitTime = change.Time;
        }

        // A thread goes on counting for a moment after its exit is reported.
        for (int i = _threads.Count - 1; i >= 0; i--)
        {
            if (_threads[i].ExitTime is { } time && (!Tasks.Exists(_threads[i].Id) || Clock.Now() - time > Patience))
                Retire(i, time);
        }

        _changes.Clear();
        bool anyEnded = false;
        for (int i = 0; i < _trackers?.Points.Count; i++)
        {
            SampledPoint point = _trackers.Points[i];
            if (!point.HasEnded && Waiter.HasHungUp(point.WatchedAt))
                point.HasEnded = anyEnded = true;
        }

        if (anyEnded)
            _trackers!.Watch(Waiter);
    }

    protected override void DeliverRows(int set, SampleKind kind, long time)
    {
        for (int i = 0; i < _threads.Count; i++)
        {
            Followed thread = _threads[i];
            thread.ExitTime ??= Tasks.Exists(thread.Id) ? null : time;
            Deliver(
                i, set, kind == SampleKind.Tick ? kind : thread.ExitTime is null ? SampleKind.Stop : SampleKind.Exit, time,
                isFirst: i == 0);
        }

        if (kind != SampleKind.Tick || !(_isBlind || _hasMissedChanges))
            return;

        _hasMissedChanges = false;
        foreach (int process in Tasks.ProcessesOf(Plan.Target).Where(_ => Plan.Target.Kind != TargetKind.Threads))
        {
            foreach (int thread in ProcFiles.ThreadsOf(process))
                AddNewborn(thread, process);
        }
    }

    private static Reason OutOfDescriptors() =>
        Refusals.OfTooFewDescriptors("Each thread takes a file descriptor for each event", ProcFiles.Descriptors().Limit);

    /// <summary>Whether two copies of the events fit on the PMU without multiplexing.</summary>
    private static bool FitsTwice(CountPlan plan)
    {
        RequestedEvent[] twice = [.. plan.Set.Events.Concat(plan.Set.Events).Select(e => e with { Group = null })];
        GroupLayout layout = GroupPlanner.Plan(plan.Host, twice, PerfTarget.CallingThread, e => e.Kind == RequestedEventKind.Perf);
        return layout.Groups.Count(group => group[0].Encoded.IsCore) <= plan.Host.Machine.CoreModels.Count;
    }

    private void Track(AttachPoints points)
    {
        RingFeatures features = RingFeatures.Of(Plan.Host.Kernel);
        _trackers = points.Attach(list =>
        {
            var opened = new SampledPoints(Plan.Host, features);
            _isBlind = !opened.HasRoom(list, 1);
            for (int i = 0; !_isBlind && i < list.Count; i++)
            {
                opened.Points.Add(new SampledPoint(list[i]));
                _isBlind = opened.AddTrackers(opened.Points[^1], reportsCode: false) is not (0 or Errno.ESRCH);
                opened.Points.RemoveAll(point => point.Trackers.Count == 0);
            }

            return opened;
        });

        if (_isBlind = _isBlind || _rings.Map(_trackers.Events, Math.Max(TrackerRingSize, Environment.SystemPageSize)) is not null)
        {
            _rings.Dispose();
            _trackers.Dispose();
            (_trackers, _hasNewThreads) = (null, true);
            Sink.Note(
                "The kernel could not be made to report new threads, so they are looked for at each interval, "
                + "and child processes have no rows.");
            return;
        }

        foreach (SampledPoint point in _trackers.Points.Where(point => !point.WaitsForExec))
            point.Trackers.ForEach(tracker => Switch(tracker, true));
    }

    private void AddNewborn(int id, int process)
    {
        if (_byId.ContainsKey(id))
            return;

        _hasNewThreads = true;
        lock (Switching)
        {
            if (!IsFrozen && !TryAdd(id, process))
                Sink.Note("Some threads have no rows. " + OutOfDescriptors().Text);
        }
    }

    /// <summary>False if descriptors are short. A thread that has ended is passed over.</summary>
    private bool TryAdd(int id, int? process)
    {
        if (_freeDescriptors < DescriptorsPerThread)
            return false;

        try
        {
            Add(id, process ?? ProcFiles.ProcessOf(id), CountTarget.Threads(id) with { Inherit = false });
        }
        catch (PmcException e) when (e.Cause == UnavailableCause.NoSuchTarget)
        {
        }

        return true;
    }

    private void Add(int id, int? process, CountTarget target)
    {
        IntervalCounters[] intervals = OpenIntervals(target);
        if (intervals.Any(interval => interval.Counters.Points.Length == 0))
        {
            Close(intervals);
            return;
        }

        intervals[Active].Read();
        Intervals.Add(intervals);
        _threads.Add(_byId[id] = new Followed(id, process, Clock.Now()));
        _freeDescriptors -= DescriptorsPerThread;
    }

    private void Retire(int position, long time)
    {
        IntervalCounters[] intervals = Intervals[position];
        intervals[Active].Read();
        Deliver(position, Active, SampleKind.Exit, time, isFirst: true);
        lock (Switching)
            Intervals.RemoveAt(position);
        _byId.Remove(_threads[position].Id);
        _threads.RemoveAt(position);
        Close(intervals);
        _freeDescriptors += DescriptorsPerThread;
    }

    private void Deliver(int position, int set, SampleKind kind, long time, bool isFirst)
    {
        Followed thread = _threads[position];
        SampleRow row = Sink.Begin(set, kind, time, Math.Max(Since, thread.FirstTime));
        (row.ProcessId, row.ThreadId) = (thread.ProcessId, thread.Id);
        Intervals[position][set].Evaluate(row.Values);
        _attributed?.Add(row.Values);
        Sink.Deliver(row, isFirst);
    }

    private sealed record Followed(int Id, int? ProcessId, long FirstTime)
    {
        public long? ExitTime { get; set; }
    }
}
