using PmcNet.Events;
using PmcNet.Machines;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Counting;

/// <summary>Everything that is open to count a plan on a target. Snapshots can still be evaluated after it is disposed of.</summary>
internal sealed unsafe class TargetCounters : IDisposable
{
    private static readonly Reason NotOnTheseCpus = Reason.Of(
        UnavailableCause.NotSupported,
        "The event's PMU covers none of the chosen CPUs, or cannot tell cgroups apart. Count the whole system.");

    private static readonly Reason NoThreads = Reason.Of(
        UnavailableCause.NoSuchTarget, "The target has no thread to count: it has ended, or /proc does not list it.");

    private static readonly Reason NeverStarted = Reason.Of(UnavailableCause.NoSuchTarget, "The command has not been started.");

    private readonly OpenCounters _whole;
    private readonly Reason?[] _refused;
    private readonly Reason? _note;
    private readonly PmuClaim? _claim;

    /// <exception cref="PmcException">The target does not exist.</exception>
    public TargetCounters(CountPlan plan, CountTarget target)
    {
        (Plan, Target, _refused) = (plan, target, new Reason?[plan.Count]);
        using var points = new AttachPoints(plan.Host, target);
        _claim = plan.Set.Events.Any(e => e.UsesCorePmu) && plan.Host.Machine.HasCorePmu ? new PmuClaim() : null;
        GroupLayout layout;
        try
        {
            layout = GroupPlanner.Plan(plan.Host, plan.Set.Events, points.Probe, plan.NeedsPerfEvent);
            Attached attached = points.Attach(list => OpenPoints(layout, points, list));
            (Points, _note) = ([.. attached.Points], points.Note);
            for (int i = 0; i < plan.Count; i++)
                _refused[i] = FindRefusal(i, layout.Refused[i] ?? attached.Shortage);
        }
        catch
        {
            _claim?.Dispose();
            throw;
        }

        _whole = OpenWhole(layout, Points.Sum(point => point.Words));
        Words = Points.Sum(point => point.Words) + _whole.Words;
    }

    /// <summary>For an async flow: opens only the counters that are not per thread, such as the wall clock.</summary>
    public TargetCounters(CountPlan plan)
    {
        (Plan, Target, _refused) = (plan, CountTarget.OwnProcess, new Reason?[plan.Count]);
        var binder = new CounterBinder(plan);
        binder.AddWallClock();
        binder.AddModules(CountScope.Process, counter => !counter.AddsUpOverThreads);
        _whole = new OpenCounters(binder.RefuseTheRest());
        Words = _whole.Words;
    }

    public CountPlan Plan { get; }

    public CountTarget Target { get; }

    public OpenCounters[] Points { get; } = [];

    /// <summary>The length of a snapshot.</summary>
    public int Words { get; }

    /// <summary>Reads the caller's own thread last at a start and first at a stop, so that it does not count the other reads.</summary>
    public void Snapshot(long* words, ReadFailures failures, int callerId, bool opening)
    {
        OpenCounters? own = null;
        foreach (OpenCounters point in Points)
            own = point.Point!.Target.ThreadId == callerId ? point : own;

        if (!opening)
        {
            Snapshot(own, words, failures);
            _whole.SnapshotOuter(words, failures, opening);
        }

        foreach (OpenCounters point in Points)
        {
            if (point != own)
                Snapshot(point, words, failures);
        }

        if (opening)
        {
            _whole.SnapshotOuter(words, failures, opening);
            Snapshot(own, words, failures);
        }
    }

    /// <summary>Whether the target has gained a thread, which is counted through the events inherited from its parent.</summary>
    public bool HasNewThreads() =>
        Target is { Inherit: true, Kind: not TargetKind.Threads } && Points is [{ Point.Target.FollowsThread: true }, ..]
        && Target.Launched?.IsRunning != false && HasThreadWithoutPoint();

    /// <summary>Whether the total is read as one number, and not added up from the points.</summary>
    public bool IsWhole(int index) => _whole.Bindings[index].Unavailable is null;

    /// <summary>Why the points have no count of the event, or null.</summary>
    public Reason? RefusalOf(int index) => _refused[index];

    public CounterValue Evaluate(int index, long* start, long* end, ReadFailures failures)
    {
        if (!IsOfPoints(index))
            return _whole.Evaluate(index, start, end, failures);

        ValueSum sum = default;
        foreach (OpenCounters point in Points)
        {
            if (point.Has(index))
                sum.Add(point.Evaluate(index, start, end, failures));
        }

        return Total(index, sum, _refused[index]);
    }

    public CounterValue Total(int index, in ValueSum sum, Reason? refusal)
    {
        CounterSource source = Plan.UsualSource(index);
        if ((refusal ?? (Target.Launched is { HasStarted: false } ? NeverStarted : null)) is { } reason)
            return CounterValue.Unavailable(source, reason);
        return sum.Total(source).WithWarning(_note);
    }

    /// <summary>Throws if ThrowIfUnavailable is set and an event cannot be counted.</summary>
    public void ThrowIfAsked(Func<int, bool>? among = null)
    {
        for (int i = 0; Plan.Options.ThrowIfUnavailable && i < Plan.Count; i++)
        {
            Reason? reason = IsOfPoints(i) ? _refused[i] : _whole.ObstacleOf(i);
            if (reason is not null && among?.Invoke(i) != false)
                throw Plan.CannotCount(i, reason);
        }
    }

    public void Dispose()
    {
        Array.ForEach(Points, point => point.Dispose());
        _whole.Dispose();
        _claim?.Dispose();
    }

    private static void Snapshot(OpenCounters? point, long* words, ReadFailures failures)
    {
        foreach (CounterReader reader in point?.Readers ?? [])
        {
            if (((GroupReader)reader).Group.ReadWithRetries(words + reader.Offset) is { } failure)
                failures.Add(reader, failure);
        }
    }

    private bool IsOfPoints(int index) =>
        !IsWhole(index) && Plan.Set.Events[index].Kind is RequestedEventKind.Perf or RequestedEventKind.Instrumented;

    private bool HasThreadWithoutPoint() =>
        AttachPoints.ThreadsOf(Target).Except(Points.Select(point => point.Point!.Target.ThreadId))
            .Any(id => Target.Launched?.ProcessId != id);

    private Attached OpenPoints(GroupLayout layout, AttachPoints points, IReadOnlyList<AttachPoint> list)
    {
        int needed = list.Sum(point => layout.Groups.Sum(group => group.Count(part => points.Counts(part.Encoded, point))));
        var attached = new Attached([], ProcFiles.FindShortage(needed, Invariant($"Counting {list.Count} threads or CPUs")));
        for (int i = 0, offset = 0; i < list.Count && attached.Shortage is null; i++)
        {
            AttachPoint point = list[i];
            var binder = new CounterBinder(Plan);
            Reason? fatal = null;
            foreach (IReadOnlyList<EventPart> group in layout.Groups)
            {
                EventPart[] parts = [.. group.Where(part => points.Counts(part.Encoded, point)).Select(part => part.WithBits(point.Bits))];
                if (fatal is null && parts.Length > 0 && binder.AddGroup(parts, point.Target) is { } refusal)
                    fatal = refusal.Cause is UnavailableCause.NoSuchTarget or UnavailableCause.DescriptorLimit ? refusal : null;
            }

            var counters = new OpenCounters(binder, offset) { Point = point };
            if (fatal is null)
            {
                attached.Points.Add(counters);
                offset += counters.Words;
                continue;
            }

            // Skip a thread that has ended. If descriptors ran out, give up, because every total would be incomplete.
            counters.Dispose();
            if (fatal.Cause == UnavailableCause.DescriptorLimit)
            {
                attached.Dispose();
                return new Attached([], fatal);
            }
        }

        return attached;
    }

    private Reason? FindRefusal(int index, Reason? general)
    {
        RequestedEvent requested = Plan.Set.Events[index];
        Reason notInstrumented = Target.Kind == TargetKind.OwnProcess ? Reasons.ProcessNotInstrumented : Reasons.TargetNotInstrumented;
        if (Plan.IsSimulated(requested) && Plan.Host.Kernel.IsSupported)
            return Reasons.NotSimulated;
        if (Plan.IsForcedToInstrument(requested) || requested.Kind == RequestedEventKind.Instrumented)
            return Plan.Host.Kernel.IsSupported ? notInstrumented : Reasons.NotLinux;
        if (requested.Kind != RequestedEventKind.Perf)
            return null;

        Reason? refusal = general ?? Array.Find(Points, point => point.Bindings[index].Unavailable is not null)?.Bindings[index].Unavailable
            ?? (Points.Length == 0 ? NoThreads : Array.Exists(Points, point => point.Has(index)) ? null : NotOnTheseCpus);
        if (refusal?.Cause == UnavailableCause.NoPmu && Plan.Backend == CountBackend.Auto && CountPlan.CanInstrument(requested))
            return refusal.And(notInstrumented.Text);
        bool couldSimulate = Target.Kind == TargetKind.OwnProcess || Target.Launched is not null;
        return refusal is not null && couldSimulate ? TranslatedEvents.WithOffer(refusal, requested) : refusal;
    }

    private OpenCounters OpenWhole(GroupLayout layout, int offset)
    {
        var binder = new CounterBinder(Plan);
        binder.AddWallClock();
        binder.AddModules(Target.Kind == TargetKind.OwnProcess ? CountScope.Process : null, _ => true);
        if (Target.Kind == TargetKind.OwnProcess)
        {
            // Prefer getrusage where perf_event may count user mode only, because it includes kernel-mode faults.
            HashSet<int> userOnly =
                [.. layout.Groups.SelectMany(group => group).Where(p => p.Note == Reasons.UserModeOnly).Select(p => p.Index)];
            for (int i = 0; i < Plan.Count; i++)
            {
                if ((_refused[i] ?? (userOnly.Contains(i) ? Reasons.KernelModeForbidden : null)) is { } refusal)
                    binder.Refuse(i, refusal);
            }

            binder.AddUsage(wholeProcess: true, onlyRefused: true);
            for (int i = 0; i < Plan.Count; i++)
                _refused[i] = _refused[i] is null ? null : binder.Bindings[i].Unavailable ?? _refused[i];
        }
        else if (Target.FollowsThreads && Plan.Host.Kernel.IsSupported)
        {
            TaskTimesReader.AddTo(binder, Target);
        }

        return new OpenCounters(binder.RefuseTheRest(), offset);
    }

    private sealed record Attached(List<OpenCounters> Points, Reason? Shortage) : IDisposable
    {
        public void Dispose() => Points.ForEach(point => point.Dispose());
    }
}
