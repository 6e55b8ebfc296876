using PmcNet.Counting;
using PmcNet.Counting.Feeds;
using PmcNet.Counting.Scopes;
using PmcNet.Interop;
using PmcNet.Sampling.Rings;
using static System.FormattableString;

namespace PmcNet.Sampling.Sources;

/// <summary>Event-based sampling by the kernel. Several sets take turns, each until it has made a sample.</summary>
internal sealed class ThresholdSource(SourceContext context) : SampleSource(context)
{
    private static readonly Reason NeverStarted =
        Reason.Of(UnavailableCause.NoSuchTarget, "The command has not been started, so nothing was sampled.");

    private readonly int _readerId = context.ReaderId;
    private readonly RingSet _rings = new(context.Plan.Host.Kernel);
    private readonly RingFeatures _features = RingFeatures.Of(context.Plan.Host.Kernel);
    private readonly List<ProcessChange> _existing = [];
    private ThresholdLayout[] _layouts = [];
    private RingSites _sites = null!;
    private SampleDecoder _decoder = null!;
    private PmuClaim? _claim;
    private PmcException? _stopFailure;
    private int _liveSites;

    public override bool HasEnded => _liveSites == 0 || (Plan.Target.Launched is not null && base.HasEnded);

    public override void Start()
    {
        // What exists is listed once changes are reported, so that nothing falls between the two.
        foreach (RingSite site in _sites.Sites.Where(site => !site.WaitsForExec))
            site.Trackers.ForEach(tracker => tracker.SetEnabled(true));
        if (Plan.Options.OnProcessChange is not null)
            _existing.AddRange(Tasks.ProcessesOf(Plan.Target).SelectMany(process => Tasks.Describe(process)));

        Sink.StartTime = WallClockFeed.Now();
        if (!_sites.Sites[0].WaitsForExec)
            Switch(0, true);
    }

    public override void Begin()
    {
        _existing.ForEach(Sink.Report);
        _existing.Clear();
        _sites.Watch(Waiter);
    }

    public override void Pump(long deadline)
    {
        Waiter.Wait(Math.Min(deadline, WallClockFeed.Now() + Patience));
        _decoder.Drain(_rings);
        if (Plan.Sets.Length > 1 && _decoder.HasSampled[Active])
            Rotate();

        int live = _liveSites;
        foreach (RingSite site in _sites.Sites)
        {
            if (!site.HasEnded && Waiter.HasHungUp(site.WatchedAt))
                End(site);
        }

        if (live != _liveSites)
            _sites.Watch(Waiter);
    }

    public override void Finish()
    {
        if (_stopFailure is not null)
            throw _stopFailure;

        _decoder.Drain(_rings, isFinal: true);
        bool isFirst = true;
        foreach (RingSite site in _sites.Sites.Where(site => !site.HasEnded))
        {
            bool isGone = site.WaitsForExec ? base.HasEnded : site.Site.Target.FollowsThread && !Tasks.Exists(site.Site.Target.ThreadId);
            DeliverRemainders(site, isGone ? SampleKind.Exit : SampleKind.Stop, StopTime, isFirst);
            isFirst = false;
        }

        CountLosses();
    }

    public override void Dispose()
    {
        _rings.Dispose();
        _sites?.Dispose();
        _claim?.Dispose();
    }

    protected override void Attach()
    {
        using var sites = new TargetSites(Plan.Host, Plan.Target);
        if (Plan.Sets.Any(set => set.Counting.Set.Events.Any(e => e.Parts.Any(part => part.IsCore))))
            _claim = new PmuClaim();
        _layouts = [.. Plan.Sets.Select(set => new ThresholdLayout(set, sites.Probe))];
        if (_layouts.Length > 1)
            Tasks.Hold(Plan.Target);

        // The reader is left out, so that a callback does not cause samples.
        _sites = sites.Attach(list => OpenSites(sites, [.. list.Where(site => site.Target.ThreadId != _readerId)]));
        _liveSites = _sites.Sites.Count;
        if (_sites.Failure is not null)
            throw _sites.Failure;
        if (_liveSites == 0)
        {
            throw Plan.Sets[0].CannotSample(
                Reason.Of(UnavailableCause.NoSuchTarget, "The target has ended, or has no CPU that the event's PMU covers."));
        }

        if (_rings.Map(_sites.Events, Plan.RingSize) is { } refusal)
            throw Plan.Sets[0].CannotSample(refusal);

        if (sites.Note is { } note)
            Sink.Note(note.Text);
        if (_rings.Size < Plan.RingSize)
        {
            Sink.Note(Invariant($"Locked memory was short, so each buffer held {_rings.Size / 1024} KiB and not {Plan.RingSize / 1024}. ")
                + "Raise kernel.perf_event_mlock_kb or ulimit -l.");
        }

        if (_layouts.Any(layout =>
            layout.Groups[0][0] is { IsClock: true } clock && !clock.Encoded.ExcludeKernel
                && clock.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel)))
        {
            Sink.Note("Samples were taken in user mode only: kernel mode needs kernel.perf_event_paranoid of at most 1, or CAP_PERFMON.");
        }

        var channels = _sites.Sites.SelectMany(site => site.Channels).ToDictionary(channel => channel.Event.Id);
        _decoder = new SampleDecoder(Plan, Sink, channels, [.. _layouts.Select(layout => layout.Missing)]);
    }

    protected override void StopCounting()
    {
        try
        {
            Switch(Active, false);
            foreach (RingSite site in _sites.Sites)
                site.Trackers.ForEach(tracker => tracker.SetEnabled(false));
        }
        catch (PmcException e)
        {
            _stopFailure = e;
        }
    }

    private RingSites OpenSites(TargetSites sites, IReadOnlyList<Site> list)
    {
        var opened = new RingSites(Plan.Host, _features);
        bool tracks = Plan.Options.OnProcessChange is not null;
        if (!opened.HasRoom(list, _layouts.Sum(layout => layout.Groups.Max(group => group.Count)) + (tracks ? 1 : 0)))
            return opened;

        foreach (RingSite site in list.Select(site => new RingSite(site)))
        {
            opened.Sites.Add(site);
            PmcException? failure = null;
            for (int set = 0; set < _layouts.Length; set++)
                failure ??= AddChannels(sites, opened, site, set);
            if (failure is null && tracks && site.Channels.Count > 0 && opened.AddTrackers(site, reportsCode: true) is not 0 and int errno)
            {
                failure = Plan.Sets[0].CannotSample(
                    Refusals.OfOpen(Plan.Host, errno, new() { Bits = EventPart.UserOnly }, false, site.Site.Target));
            }

            if (failure is { Errno: not Errno.ESRCH })
            {
                opened.Failure = failure;
                break;
            }

            if (failure is not null || site.Channels.Count == 0)
            {
                site.Events.ToList().ForEach(e => e.Dispose());
                opened.Sites.Remove(site);
            }
        }

        return opened;
    }

    private PmcException? AddChannels(TargetSites sites, RingSites opened, RingSite site, int set)
    {
        const ulong Precision = 1UL << PerfSampling.PreciseShift;
        PerfEventBits bits = set == 0 ? site.Site.Bits : site.Site.Bits & ~PerfEventBits.EnableOnExec;
        bool hasCounts = _features.ReadsInherited || !bits.HasFlag(PerfEventBits.Inherit);
        foreach (List<EventPart> group in _layouts[set].Groups.Where(group => sites.Counts(group[0].Encoded, site.Site)))
        {
            var layout = new SampleLayout(
                Plan.Sets[set].Frequency > 0, hasCounts ? group.Count : 0, _features.CountsLosses ? 2 : 1, Plan.Options.CallChains);
            bool wakesAtOnce = _layouts.Length > 1 || Plan.Sets[set].ReadAtDelivery.Length > 0;
            PerfEventAttr[] members = _layouts[set].AttributesOf(group, layout, bits, wakesAtOnce);
            foreach (PerfTarget place in opened.PlacesOf(site.Site)
                .Where(place => place.Cpu < 0 || group[0].Encoded.HybridCpus?.Contains(place.Cpu) != false))
            {
                RingEvent? sampled;
                while ((sampled = RingEvent.Open(Plan.Host.Kernel, members, place, _features, out int errno)) is null)
                {
                    if (errno is not (Errno.EINVAL or Errno.EOPNOTSUPP) || !group[0].Encoded.WantsMostPrecise
                        || ((ulong)members[0].Bits & 3 * Precision) == 0)
                    {
                        return Plan.Sets[set].CannotSample(_layouts[set].Explain(errno, group, place));
                    }

                    members[0].Bits -= Precision;
                }

                site.Channels.Add(new Channel(sampled, set, group, layout));
            }
        }

        return null;
    }

    private void Switch(int set, bool on)
    {
        foreach (RingSite site in _sites.Sites)
        {
            foreach (Channel channel in site.Channels)
            {
                if (channel.Set == set)
                    channel.Event.SetEnabled(on);
            }
        }
    }

    /// <summary>The site's threads have ended, or the kernel has taken a pinned group off the PMU and the remainder says so.</summary>
    private void End(RingSite site)
    {
        bool isGone = site.Site.Target.FollowsThread
            && site.Channels.TrueForAll(channel => channel.Event.Read(new long[channel.Delivered.Length], out _) is null);
        DeliverRemainders(site, isGone ? SampleKind.Exit : SampleKind.Stop, WallClockFeed.Now(), isFirst: true);
    }

    private void Rotate()
    {
        lock (Switching)
        {
            if (IsFrozen)
                return;
            Switch(Active, false);
            Active = (Active + 1) % Plan.Sets.Length;
            _decoder.HasSampled[Active] = false;
            Switch(Active, true);
        }
    }

    /// <summary>What the site has counted and no sample has carried, the set whose turn it is first.</summary>
    private void DeliverRemainders(RingSite site, SampleKind kind, long time, bool isFirst)
    {
        (site.HasEnded, _liveSites) = (true, _liveSites - 1);
        PerfTarget target = site.Site.Target;
        int? command = site.WaitsForExec && Plan.Target.Launched!.HasStarted ? Plan.Target.Launched.ProcessId : null;
        for (int turn = 0; turn < Plan.Sets.Length; turn++)
        {
            int set = (Active + turn) % Plan.Sets.Length;
            List<Channel> channels = site.Channels.FindAll(channel => channel.Set == set);
            if (channels.Count == 0)
                continue;

            SampleRow row = Sink.Begin(set, kind, time, Math.Max(channels.Max(channel => channel.LastTime), Sink.StartTime));
            (row.ProcessId, row.ThreadId) = site.WaitsForExec
                ? (command, command)
                : (site.ProcessId, target.FollowsThread ? target.ThreadId : null);
            row.Cpu = target.FollowsThread ? null : target.Cpu;
            _layouts[set].Missing.CopyTo(row.Values, 0);
            foreach (Channel channel in channels)
            {
                long[] totals = new long[channel.Delivered.Length];
                Reason? failure = site.WaitsForExec && command is null ? NeverStarted : channel.Event.Read(totals, out _);
                for (int slot = 0; slot < channel.Parts.Count; slot++)
                {
                    // Periods that stand in for counts can run ahead of them when the kernel adjusts a frequency.
                    CounterValue rest = channel.ValueOf(
                        slot, Math.Max(totals[slot] - channel.Delivered[slot], 0), Math.Max(totals[^1] - channel.Delivered[^1], 0));
                    rest = failure is null ? rest : CounterValue.Unavailable(rest.Source, failure);
                    ref CounterValue value = ref row.Values[channel.Parts[slot].Index];
                    value = channel == channels[0] ? rest : value.Plus(rest);
                }
            }

            Sink.Deliver(row, isFirst && turn == 0);
        }
    }

    private void CountLosses()
    {
        // The kernel reports a loss in the ring only ahead of the next record, so its own count is the whole one.
        long samples = _sites.Sites.SelectMany(site => site.Channels).Sum(channel => LostBy(channel.Event, channel.Parts.Count));
        long changes = _sites.Sites.SelectMany(site => site.Trackers).Sum(tracker => LostBy(tracker, 1));
        long damaged = _decoder.Damaged + _rings.Damaged;
        Sink.Lost += Math.Max(samples, _decoder.ReportedLost - changes) + damaged;
        Sink.LostChanges += changes;
        if (samples > _decoder.ReportedLost && !_rings.WasCrowded)
        {
            Sink.LostWithRoom = samples - _decoder.ReportedLost;
            Sink.Note(Invariant($"The kernel lost {Sink.LostWithRoom} samples while the buffers had room, ")
                + "so larger ones will not help. Sample less often.");
        }

        if (damaged > 0)
            Sink.Note(Invariant($"{damaged} damaged records, or runs of them, were skipped and counted as lost."));
        if (!_features.CountsLosses && _rings.WasCrowded)
            Sink.Note("A buffer was nearly full at the end, and before Linux 6.0 the last losses are not reported. Use a larger buffer.");
        if (Sink.Throttled > 0)
        {
            Sink.Note(
                "The kernel suspended the event at times, and it neither sampled nor counted then. "
                + "Use a larger threshold or a lower frequency.");
        }

        static long LostBy(RingEvent group, int members) => group.Read(new long[members + 1], out long lost) is null ? lost : 0;
    }
}
