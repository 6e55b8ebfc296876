using PmcNet.Counting.Feeds;
using PmcNet.Events;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Counting.Scopes;

/// <summary>Everything that is open to count a plan on a target. Snapshots can still be evaluated after it is disposed of.</summary>
internal sealed unsafe class TargetCounters : IDisposable
{
    // The runtime fails in ugly ways when it cannot open a file, so the last descriptors are left to it.
    private const int SpareDescriptors = 32;

    private static readonly Reason NotInstrumentable = Reason.Of(
        UnavailableCause.NotSupported,
        "The instrumented source counts only the calling thread or an async flow, from within a .NET program.");

    private static readonly Reason NotOnTheseCpus = Reason.Of(
        UnavailableCause.NotSupported,
        "The event's PMU covers none of the chosen CPUs, or cannot tell cgroups apart. Count the whole system.");

    private static readonly Reason NoThreads = Reason.Of(
        UnavailableCause.NoSuchTarget, "The target has no thread to count: it has ended, or /proc does not list it.");

    private static readonly Reason NeverStarted = Reason.Of(UnavailableCause.NoSuchTarget, "The command has not been started.");

    private readonly CounterSet _whole;
    private readonly Reason?[] _refused;
    private readonly Reason? _note;
    private readonly PmuClaim? _claim;

    /// <exception cref="PmcException">The target does not exist.</exception>
    public TargetCounters(CountPlan plan, CountTarget target)
    {
        (Plan, Target, _refused) = (plan, target, new Reason?[plan.Count]);
        using var sites = new TargetSites(plan.Host, target);
        _claim = plan.Set.Events.Any(e => e.Parts.Any(part => part.IsCore)) && plan.Host.Machine.HasCorePmu ? new PmuClaim() : null;
        GroupLayout layout;
        try
        {
            layout = GroupPlanner.Plan(plan, sites.Probe, e => e.Kind == RequestedEventKind.Perf && !IsForcedToInstrument(e), _ => false);
            Attached attached = sites.Attach(list => OpenSites(layout, sites, list));
            (Sites, _note) = ([.. attached.Sites], sites.Note);
            for (int i = 0; i < plan.Count; i++)
                _refused[i] = FindRefusal(i, layout.Refused[i] ?? attached.Shortage);
        }
        catch
        {
            _claim?.Dispose();
            throw;
        }

        _whole = OpenWhole(layout);
        Words = _whole.Words;
        foreach (SiteCounters site in Sites)
        {
            foreach (GroupFeed feed in site.Groups)
            {
                feed.Offset = Words;
                Words += feed.Words;
            }
        }
    }

    /// <summary>Reads only what belongs to no thread, for a flow.</summary>
    public TargetCounters(CountPlan plan)
    {
        (Plan, Target, _refused) = (plan, CountTarget.OwnProcess, new Reason?[plan.Count]);
        var builder = new CounterSetBuilder(plan);
        builder.AddWallClock();
        builder.AddModules(CountScope.Process, counter => !counter.AddsUpOverThreads);
        _whole = builder.Build();
        Words = _whole.Words;
    }

    public CountPlan Plan { get; }

    public CountTarget Target { get; }

    public SiteCounters[] Sites { get; } = [];

    /// <summary>The length of a snapshot.</summary>
    public int Words { get; }

    /// <summary>
    /// The caller's own thread is read last on the way in and first on the way out, so that it sees least of the reading.
    /// </summary>
    public void Snapshot(long* words, FeedFailures failures, int callerId, bool opening)
    {
        SiteCounters? own = null;
        foreach (SiteCounters site in Sites)
            own = site.Site.Target.ThreadId == callerId ? site : own;

        if (!opening)
        {
            own?.Snapshot(words, failures);
            _whole.SnapshotOuter(words, failures, opening);
        }

        foreach (SiteCounters site in Sites)
        {
            if (site != own)
                site.Snapshot(words, failures);
        }

        if (opening)
        {
            _whole.SnapshotOuter(words, failures, opening);
            own?.Snapshot(words, failures);
        }
    }

    /// <summary>Whether the target now has a thread that is counted through its parent's events.</summary>
    public bool HasNewThreads() =>
        Target is { Inherit: true, Kind: not TargetKind.Threads } && Sites is [{ Site.Target.FollowsThread: true }, ..]
        && Target.Launched?.IsRunning != false && HasThreadWithoutSite();

    /// <summary>Whether the total is read as one number, and not added up from the sites.</summary>
    public bool IsWhole(int index) => _whole.Bindings[index].Unavailable is null;

    /// <summary>Why the sites have no count of the event, or null.</summary>
    public Reason? RefusalOf(int index) => _refused[index];

    public CounterValue Evaluate(int index, long* start, long* end, FeedFailures failures)
    {
        if (IsWhole(index) || Plan.Set.Events[index].Kind != RequestedEventKind.Perf)
            return _whole.Evaluate(index, start, end, failures);

        ValueSum sum = default;
        foreach (SiteCounters site in Sites)
        {
            if (site.Has(index))
                sum.Add(site.Evaluate(index, start, end, failures));
        }

        return Total(index, sum, _refused[index]);
    }

    public CounterValue Total(int index, in ValueSum sum, Reason? refusal)
    {
        CounterSource source = CountPlan.UsualSource(Plan.Set.Events[index]);
        if ((refusal ?? (Target.Launched is { HasStarted: false } ? NeverStarted : null)) is { } reason)
            return CounterValue.Unavailable(source, reason);
        return sum.Total(source).WithWarning(_note);
    }

    /// <summary>Throws if the user asked for that and an event cannot be counted.</summary>
    public void ThrowIfAsked(Func<int, bool>? among = null)
    {
        for (int i = 0; Plan.Options.ThrowIfUnavailable && i < Plan.Count; i++)
        {
            Reason? reason = IsWhole(i) || Plan.Set.Events[i].Kind != RequestedEventKind.Perf ? _whole.ObstacleOf(i) : _refused[i];
            if (reason is not null && among?.Invoke(i) != false)
                throw reason.ToException($"'{Plan.Counters[i].Name}' cannot be counted");
        }
    }

    public void Dispose()
    {
        Array.ForEach(Sites, site => site.Dispose());
        _whole.Dispose();
        _claim?.Dispose();
    }

    private static Reason OutOfDescriptors(int needed, int sites) => Reason.Of(
        UnavailableCause.DescriptorLimit,
        Invariant($"Counting {sites} threads or CPUs takes {needed} file descriptors, and the limit of {ProcFiles.Descriptors().Limit} ")
            + "leaves too few. Raise it (ulimit -n, RLIMIT_NOFILE), or count fewer events.",
        Errno.EMFILE);

    private bool HasThreadWithoutSite() =>
        TargetSites.ThreadsOf(Target).Except(Sites.Select(site => site.Site.Target.ThreadId)).Any(id => Target.Launched?.ProcessId != id);

    private bool IsForcedToInstrument(RequestedEvent e) =>
        Plan.Backend == CountBackend.Instrumented && InstrumentedFeed.SlotOf(e) is not null;

    private Attached OpenSites(GroupLayout layout, TargetSites sites, IReadOnlyList<Site> list)
    {
        int needed = 0;
        foreach (Site site in list)
        {
            foreach (IReadOnlyList<EventPart> group in layout.Groups)
                needed += group.Count(part => sites.Counts(part.Encoded, site));
        }

        if (needed > SpareDescriptors && needed > ProcFiles.Descriptors().Free - SpareDescriptors)
            return new Attached([], OutOfDescriptors(needed, list.Count));

        var attached = new Attached([], null);
        foreach (Site site in list)
        {
            if (SiteCounters.Open(Plan, layout, sites, site) is not { } counters)
                continue;

            attached.Sites.Add(counters);
            if (counters.Shortage is { } shortage)
            {
                attached.Dispose();
                return new Attached([], shortage);
            }
        }

        return attached;
    }

    private Reason? FindRefusal(int index, Reason? general)
    {
        RequestedEvent requested = Plan.Set.Events[index];
        if (requested.Kind != RequestedEventKind.Perf)
            return null;
        if (IsForcedToInstrument(requested))
            return Plan.Host.Kernel.IsSupported ? NotInstrumentable : Reasons.NotLinux;

        Reason? refusal = general ?? Array.Find(Sites, site => site.RefusalOf(index) is not null)?.RefusalOf(index)
            ?? (Sites.Length == 0 ? NoThreads : Array.Exists(Sites, site => site.Has(index)) ? null : NotOnTheseCpus);
        return refusal?.Cause == UnavailableCause.NoPmu && Plan.Backend == CountBackend.Auto
            && InstrumentedFeed.SlotOf(requested) is not null
            ? Reason.Of(refusal.Cause, $"{refusal.Text} {NotInstrumentable.Text}", refusal.Errno)
            : refusal;
    }

    private CounterSet OpenWhole(GroupLayout layout)
    {
        var builder = new CounterSetBuilder(Plan);
        builder.AddWallClock();
        builder.AddModules(Target.Kind == TargetKind.OwnProcess ? CountScope.Process : null, _ => true);
        if (Target.Kind == TargetKind.OwnProcess)
        {
            // getrusage has the faults in kernel mode too, which the sites may have been refused.
            HashSet<int> userOnly =
                [.. layout.Groups.SelectMany(group => group).Where(p => p.Note == Reasons.UserModeOnly).Select(p => p.Index)];
            for (int i = 0; i < Plan.Count; i++)
            {
                if ((_refused[i] ?? (userOnly.Contains(i) ? Reasons.KernelModeForbidden : null)) is { } refusal)
                    builder.Refuse(i, refusal);
            }

            builder.AddUsage(wholeProcess: true, onlyRefused: true);
            for (int i = 0; i < Plan.Count; i++)
                _refused[i] = _refused[i] is null ? null : builder.RefusalOf(i) ?? _refused[i];
        }
        else if (Target.FollowsThreads && Plan.Host.Kernel.IsSupported)
        {
            TaskTimesFeed.AddTo(builder, Target);
        }

        return builder.Build();
    }

    private sealed record Attached(List<SiteCounters> Sites, Reason? Shortage) : IDisposable
    {
        public void Dispose() => Sites.ForEach(site => site.Dispose());
    }
}
