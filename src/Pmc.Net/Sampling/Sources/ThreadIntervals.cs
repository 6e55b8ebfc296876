using PmcNet.Counting;
using PmcNet.Counting.Feeds;
using PmcNet.Counting.Scopes;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Sampling.Rings;

namespace PmcNet.Sampling.Sources;

/// <summary>
/// Time-based rows for each thread. An inherited counter cannot be read thread by thread, so each thread gets counters of its own as
/// soon as the kernel reports its birth. Where there is room, an inherited total beside them catches what came before that.
/// </summary>
internal sealed class ThreadIntervals(SourceContext context) : IntervalSource(context), IRecordHandler
{
    private const int TrackerRingSize = 64 * 1024, SpareDescriptors = 32;

    private readonly RingSet _rings = new(context.Plan.Host.Kernel);

    // In step with Laps.
    private readonly List<Followed> _threads = [];
    private readonly Dictionary<int, Followed> _byId = [];
    private readonly List<ProcessChange> _changes = [];
    private RingSites? _trackers;
    private Lap? _total;
    private SampleSum? _attributed;
    private long _freeDescriptors;
    private bool _isBlind, _hasMissedChanges, _hasNewThreads;

    public override bool HasEnded => base.HasEnded || (_threads.Count == 0 && Plan.Target.Launched is null);

    private int DescriptorsPerThread => field > 0 ? field : field = SourcePlans.Sum(plan => plan.Set.Events.Sum(e => e.Parts.Count));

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
        using var sites = new TargetSites(Plan.Host, target);
        int? held = Tasks.Hold(target);
        if (target.Inherit)
        {
            Track(sites);
            if (SourcePlans.Length == 1 && FitsTwice(SourcePlans[0]))
                (_total, _attributed) = (new Lap(SourcePlans[0], target), new SampleSum(SourcePlans[0]));
        }

        _freeDescriptors = ProcFiles.Descriptors().Free - SpareDescriptors;
        if (held is { } command)
            Add(command, command, target with { Inherit = false });
        else if (!sites.List().TrueForAll(site => TryAdd(site.Target.ThreadId, null)))
            throw new PmcException(OutOfDescriptors(), UnavailableCause.DescriptorLimit, Errno.EMFILE);

        if (_threads.Count == 0)
            throw new PmcException($"Sampling cannot start: {target} has ended.", UnavailableCause.NoSuchTarget);
        Vet(Laps[0]);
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
            if (_threads[i].ExitTime is { } time && (!Tasks.Exists(_threads[i].Id) || WallClockFeed.Now() - time > Patience))
                Retire(i, time);
        }

        _changes.Clear();
        bool anyEnded = false;
        for (int i = 0; i < _trackers?.Sites.Count; i++)
        {
            RingSite site = _trackers.Sites[i];
            if (!site.HasEnded && Waiter.HasHungUp(site.WatchedAt))
                site.HasEnded = anyEnded = true;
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

    private static string OutOfDescriptors() => FormattableString.Invariant(
        $"Each thread takes a file descriptor for each event, and the limit of {ProcFiles.Descriptors().Limit} leaves too few. ")
        + "Raise it (ulimit -n, RLIMIT_NOFILE).";

    /// <summary>Whether two copies of the events can be counted without taking turns.</summary>
    private static bool FitsTwice(CountPlan plan)
    {
        var twice = new CountPlan(
            plan.Host, new EventSet(plan.Set.Text, [.. plan.Set.Events.Concat(plan.Set.Events).Select(e => e with { Group = null })]),
            plan.Options);
        GroupLayout layout = GroupPlanner.Plan(twice, PerfTarget.CallingThread, e => e.Kind == RequestedEventKind.Perf, _ => false);
        return layout.Groups.Count(group => group[0].Encoded.IsCore) <= plan.Host.Machine.CoreModels.Count;
    }

    private void Track(TargetSites sites)
    {
        RingFeatures features = RingFeatures.Of(Plan.Host.Kernel);
        _trackers = sites.Attach(list =>
        {
            var opened = new RingSites(Plan.Host, features);
            _isBlind = !opened.HasRoom(list, 1);
            for (int i = 0; !_isBlind && i < list.Count; i++)
            {
                opened.Sites.Add(new RingSite(list[i]));
                _isBlind = opened.AddTrackers(opened.Sites[^1], reportsCode: false) is not (0 or Errno.ESRCH);
                opened.Sites.RemoveAll(site => site.Trackers.Count == 0);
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

        foreach (RingSite site in _trackers.Sites.Where(site => !site.WaitsForExec))
            site.Trackers.ForEach(tracker => tracker.SetEnabled(true));
    }

    private void AddNewborn(int id, int process)
    {
        if (_byId.ContainsKey(id))
            return;

        _hasNewThreads = true;
        lock (Switching)
        {
            if (!IsFrozen && !TryAdd(id, process))
                Sink.Note("Some threads have no rows. " + OutOfDescriptors());
        }
    }

    /// <summary>False if descriptors are short. A thread that has ended is passed over.</summary>
    private bool TryAdd(int id, int? process)
    {
        if (_freeDescriptors < DescriptorsPerThread)
            return false;

        try
        {
            Add(id, process ?? Tasks.ProcessOf(id), CountTarget.Threads(id) with { Inherit = false });
        }
        catch (PmcException e) when (e.Cause == UnavailableCause.NoSuchTarget)
        {
        }

        return true;
    }

    private void Add(int id, int? process, CountTarget target)
    {
        Lap[] laps = OpenLaps(target);
        if (laps.Any(lap => lap.Counters.Sites.Length == 0))
        {
            Close(laps);
            return;
        }

        laps[Active].Read();
        Laps.Add(laps);
        _threads.Add(_byId[id] = new Followed(id, process, WallClockFeed.Now()));
        _freeDescriptors -= DescriptorsPerThread;
    }

    private void Retire(int position, long time)
    {
        Lap[] laps = Laps[position];
        laps[Active].Read();
        Deliver(position, Active, SampleKind.Exit, time, isFirst: true);
        lock (Switching)
            Laps.RemoveAt(position);
        _byId.Remove(_threads[position].Id);
        _threads.RemoveAt(position);
        Close(laps);
        _freeDescriptors += DescriptorsPerThread;
    }

    private void Deliver(int position, int set, SampleKind kind, long time, bool isFirst)
    {
        Followed thread = _threads[position];
        SampleRow row = Sink.Begin(set, kind, time, Math.Max(Since, thread.FirstTime));
        (row.ProcessId, row.ThreadId) = (thread.ProcessId, thread.Id);
        Laps[position][set].Evaluate(row.Values);
        _attributed?.Add(row.Values);
        Sink.Deliver(row, isFirst);
    }

    private sealed record Followed(int Id, int? ProcessId, long FirstTime)
    {
        public long? ExitTime { get; set; }
    }
}
