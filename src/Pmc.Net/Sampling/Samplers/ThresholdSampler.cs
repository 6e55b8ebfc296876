using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Sampling;

/// <summary>Event-based sampling by the kernel. Several sets take turns, each until it has made a sample.</summary>
internal sealed class ThresholdSampler(SamplerContext context) : Sampler(context)
{
    private static readonly Reason NeverStarted =
        Reason.Of(UnavailableCause.NoSuchTarget, "The command has not been started, so nothing was sampled.");

    private readonly int _deliveryThreadId = context.DeliveryThreadId;
    private readonly RingBuffers _rings = new(context.Plan.Host.Kernel);
    private readonly RingFeatures _features = RingFeatures.Of(context.Plan.Host.Kernel);
    private readonly List<ProcessChange> _existing = [];
    private ThresholdLayout[] _layouts = [];
    private SampledPoints _points = null!;
    private SampleDecoder _decoder = null!;
    private PmuClaim? _claim;
    private PmcException? _stopFailure;
    private int _livePoints;

    private IRawRecords? Raw => Plan.Options.Raw;

    public override bool HasEnded => _livePoints == 0 || (Plan.Target.Launched is not null && base.HasEnded);

    public override void Start()
    {
        // Enable the trackers before listing the existing mappings and threads, so that no change is missed.
        foreach (SampledPoint point in _points.Points.Where(point => !point.WaitsForExec))
            point.Trackers.ForEach(tracker => Switch(tracker, true));
        if (Plan.Options.OnProcessChange is not null)
            _existing.AddRange(Tasks.ProcessesOf(Plan.Target).SelectMany(process => Tasks.Describe(process)));

        Sink.StartTime = Clock.Now();
        if (!_points.Points[0].WaitsForExec)
            Switch(0, true);
    }

    public override void Begin()
    {
        _existing.ForEach(Sink.Report);
        _existing.Clear();
        _points.Watch(Waiter);
    }

    public override void Pump(long deadline)
    {
        Waiter.Wait(Math.Min(deadline, Clock.Now() + Patience));
        _decoder.Drain(_rings);
        if (Plan.TakesTurns && _decoder.HasSampled[Active])
            Rotate();

        int live = _livePoints;
        foreach (SampledPoint point in _points.Points)
        {
            if (!point.HasEnded && Waiter.HasHungUp(point.WatchedAt))
                End(point);
        }

        if (live != _livePoints)
            _points.Watch(Waiter);
    }

    public override void Finish()
    {
        if (_stopFailure is not null)
            throw _stopFailure;

        _decoder.Drain(_rings, isFinal: true);
        bool isFirst = true;
        foreach (SampledPoint point in _points.Points.Where(point => !point.HasEnded))
        {
            bool isGone = point.WaitsForExec ? base.HasEnded
                : point.Point.Target.FollowsThread && !Tasks.Exists(point.Point.Target.ThreadId);
            DeliverRemainders(point, isGone ? SampleKind.Exit : SampleKind.Stop, StopTime, isFirst);
            isFirst = false;
        }

        CountLosses();
    }

    public override void Dispose()
    {
        _rings.Dispose();
        _points?.Dispose();
        _claim?.Dispose();
    }

    protected override void Attach()
    {
        using var points = new AttachPoints(Plan.Host, Plan.Target);
        if (Plan.Sets.Any(set => set.Counting.Set.Events.Any(e => e.UsesCorePmu)))
            _claim = new PmuClaim();
        _layouts = [.. Plan.Sets.Select(set => new ThresholdLayout(set, points.Probe))];
        if (Plan.TakesTurns)
            Tasks.Hold(Plan.Target);

        // The delivery thread is left out, so that a callback does not cause samples.
        _points = points.Attach(list => OpenPoints(points, [.. list.Where(point => point.Target.ThreadId != _deliveryThreadId)]));
        _livePoints = _points.Points.Count;
        if (_points.Failure is not null)
            throw _points.Failure;
        if (_livePoints == 0)
        {
            throw Plan.Sets[0].CannotSample(
                Reason.Of(UnavailableCause.NoSuchTarget, "The target has ended, or has no CPU that the event's PMU covers."));
        }

        if (_rings.Map(_points.Events, Plan.RingSize) is { } refusal)
            throw Plan.Sets[0].CannotSample(refusal);

        if (points.Note is { } note)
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

        var sampledGroups = _points.Points.SelectMany(point => point.Groups).ToDictionary(sampled => sampled.Event.Id);
        _decoder = new SampleDecoder(Plan, Sink, sampledGroups, [.. _layouts.Select(layout => layout.Missing)]);
        Raw?.Open(_points.Describe(Plan));
    }

    protected override void StopCounting()
    {
        try
        {
            Switch(Active, false);
            foreach (SampledPoint point in _points.Points)
                point.Trackers.ForEach(tracker => Switch(tracker, false));
        }
        catch (PmcException e)
        {
            _stopFailure = e;
        }
    }

    private SampledPoints OpenPoints(AttachPoints points, IReadOnlyList<AttachPoint> list)
    {
        var opened = new SampledPoints(Plan.Host, _features) { ReportsSwitches = Raw?.WantsSwitches == true };
        bool tracks = Plan.Options.OnProcessChange is not null;
        if (!opened.HasRoom(list, _layouts.Sum(layout => layout.Groups.Max(group => group.Count)) + (tracks ? 1 : 0)))
            return opened;

        foreach (SampledPoint point in list.Select(point => new SampledPoint(point)))
        {
            opened.Points.Add(point);
            PmcException? failure = null;
            for (int set = 0; set < _layouts.Length; set++)
                failure ??= AddGroups(points, opened, point, set);
            if (failure is null && tracks && point.Groups.Count > 0 && opened.AddTrackers(point, reportsCode: true) is not 0 and int errno)
            {
                failure = Plan.Sets[0].CannotSample(
                    Refusals.OfOpen(Plan.Host.Kernel, errno, new() { Bits = EventPart.UserOnly }, point.Point.Target, lacksPmu: false));
            }

            if (failure is { Errno: not Errno.ESRCH })
            {
                opened.Failure = failure;
                break;
            }

            if (failure is not null || point.Groups.Count == 0)
            {
                point.Events.ToList().ForEach(e => e.Dispose());
                opened.Points.Remove(point);
            }
        }

        return opened;
    }

    private PmcException? AddGroups(AttachPoints points, SampledPoints opened, SampledPoint point, int set)
    {
        const ulong Precision = 1UL << PerfSampling.PreciseShift;
        PerfEventBits bits = set == 0 || !Plan.TakesTurns ? point.Point.Bits : point.Point.Bits & ~PerfEventBits.EnableOnExec;
        bool hasCounts = Raw is null && (_features.ReadsInherited || !bits.HasFlag(PerfEventBits.Inherit));
        foreach (List<EventPart> group in _layouts[set].Groups.Where(group => points.Counts(group[0].Encoded, point.Point)))
        {
            var layout = new SampleLayout(
                Plan.Sets[set].SamplesHavePeriod, hasCounts ? group.Count : 0, _features.CountsLosses ? 2 : 1, Plan.Options.CallChains)
            {
                HasRawData = Plan.Sets[set].HasRawData,
                UserStackBytes = Raw?.UserStackBytes ?? 0,
            };
            bool wakesAtOnce = Plan.TakesTurns || Plan.Sets[set].ReadAtDelivery.Length > 0;
            bool sharesCounters = !Plan.TakesTurns && Plan.Sets.Count(each => each.Counting.Set.Events[0].UsesCorePmu) > 1;
            PerfEventAttr[] members = _layouts[set].AttributesOf(group, layout, bits, wakesAtOnce, pins: !sharesCounters);
            foreach (PerfTarget place in opened.PlacesOf(point.Point)
                .Where(place => place.Cpu < 0 || group[0].Encoded.HybridCpus?.Contains(place.Cpu) != false))
            {
                KernelGroup? leader;
                while ((leader = _features.OpenGroup(Plan.Host.Kernel, members, place, out int errno)) is null)
                {
                    if (errno is not (Errno.EINVAL or Errno.EOPNOTSUPP) || !group[0].Encoded.WantsMostPrecise
                        || ((ulong)members[0].Bits & 3 * Precision) == 0)
                    {
                        return Plan.Sets[set].CannotSample(_layouts[set].Explain(errno, group, place));
                    }

                    members[0].Bits -= Precision;
                }

                point.Groups.Add(new SampledGroup(leader, set, group, layout) { Attr = members[0] });
            }
        }

        return null;
    }

    private void Switch(int set, bool on)
    {
        foreach (SampledPoint point in _points.Points)
        {
            foreach (SampledGroup sampled in point.Groups)
            {
                if (sampled.Set == set || !Plan.TakesTurns)
                    Switch(sampled.Event, on);
            }
        }
    }

    /// <summary>Handles a hang-up: the point's threads have ended, or the kernel took its pinned group off the PMU.</summary>
    private void End(SampledPoint point)
    {
        bool isGone = point.Point.Target.FollowsThread
            && point.Groups.TrueForAll(sampled => sampled.Event.ReadTotals(new long[sampled.Delivered.Length], out _) is null);
        DeliverRemainders(point, isGone ? SampleKind.Exit : SampleKind.Stop, Clock.Now(), isFirst: true);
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

    /// <summary>Delivers what the point has counted since its last samples, starting with the active event set.</summary>
    private void DeliverRemainders(SampledPoint point, SampleKind kind, long time, bool isFirst)
    {
        (point.HasEnded, _livePoints) = (true, _livePoints - 1);
        PerfTarget target = point.Point.Target;
        int? command = point.WaitsForExec && Plan.Target.Launched!.HasStarted ? Plan.Target.Launched.ProcessId : null;
        for (int turn = 0; turn < Plan.Sets.Length; turn++)
        {
            int set = (Active + turn) % Plan.Sets.Length;
            List<SampledGroup> sampledGroups = point.Groups.FindAll(sampled => sampled.Set == set);
            if (sampledGroups.Count == 0)
                continue;

            SampleRow row = Sink.Begin(set, kind, time, Math.Max(sampledGroups.Max(sampled => sampled.LastTime), Sink.StartTime));
            (row.ProcessId, row.ThreadId) = point.WaitsForExec
                ? (command, command)
                : (point.ProcessId, target.FollowsThread ? target.ThreadId : null);
            row.Cpu = target.FollowsThread ? null : target.Cpu;
            _layouts[set].Missing.CopyTo(row.Values, 0);
            foreach (SampledGroup sampled in sampledGroups)
            {
                long[] totals = new long[sampled.Delivered.Length];
                Reason? failure = point.WaitsForExec && command is null ? NeverStarted : sampled.Event.ReadTotals(totals, out _);
                for (int slot = 0; slot < sampled.Parts.Count; slot++)
                {
                    // Clamp at 0: where periods replace counts, their sum can exceed the total if the kernel adjusts a frequency.
                    CounterValue rest = sampled.ValueOf(
                        slot, Math.Max(totals[slot] - sampled.Delivered[slot], 0), Math.Max(totals[^1] - sampled.Delivered[^1], 0));
                    rest = failure is null ? rest : CounterValue.Unavailable(rest.Source, failure);
                    ref CounterValue value = ref row.Values[sampled.Parts[slot].Index];
                    value = sampled == sampledGroups[0] ? rest : value.Plus(rest);
                }
            }

            Sink.Deliver(row, isFirst && turn == 0);
        }
    }

    private void CountLosses()
    {
        // The kernel writes a lost record only ahead of the next record, so its lost counter is the more complete figure.
        long samples = 0;
        foreach (SampledGroup sampled in _points.Points.SelectMany(point => point.Groups))
        {
            long lost = LostBy(sampled.Event, sampled.Parts.Count);
            samples += lost;
            Raw?.Lost(sampled.Event.Id, lost);
        }

        long changes = _points.Points.SelectMany(point => point.Trackers).Sum(tracker => LostBy(tracker, 1));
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

        static long LostBy(KernelGroup group, int members) => group.ReadTotals(new long[members + 1], out long lost) is null ? lost : 0;
    }
}
