using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Sampling;

/// <summary>The events that write to rings on each of a target's points.</summary>
internal sealed class SampledPoints(CountingHost host, RingFeatures features) : IDisposable
{
    private PerfEventAttr _tracker;

    public List<SampledPoint> Points { get; } = [];

    public bool ReportsSwitches { get; init; }

    /// <summary>Why opening failed. It is not thrown at once, because a new thread may be the cause and a retry may work.</summary>
    public PmcException? Failure { get; set; }

    public IEnumerable<KernelGroup> Events => Points.SelectMany(point => point.Events);

    /// <summary>Where to open a point's events. An inherited event can have a ring buffer only if it is bound to one CPU.</summary>
    public IEnumerable<PerfTarget> PlacesOf(AttachPoint point) =>
        point.Bits.HasFlag(PerfEventBits.Inherit) ? host.Machine.OnlineCpus.Select(cpu => point.Target with { Cpu = cpu }) : [point.Target];

    /// <summary>Whether enough file descriptors are free to open this many events on each thread or CPU.</summary>
    public bool HasRoom(IReadOnlyList<AttachPoint> points, int events)
    {
        long needed = (long)events * points.Sum(point => PlacesOf(point).Count());
        Failure = ProcFiles.FindShortage(needed, Invariant($"Sampling {points.Count} threads or CPUs"))?.ToException();
        return Failure is null;
    }

    /// <summary>Opens the event that reports forks and exits in each of a point's places. Returns the error number, or 0.</summary>
    /// <param name="point">Gets the events.</param>
    /// <param name="reportsCode">Whether to report mappings and names too. If not, each record wakes the delivery thread.</param>
    public int AddTrackers(SampledPoint point, bool reportsCode)
    {
        _tracker = new PerfEventAttr
        {
            Type = PerfType.Software,
            Config = PerfSampling.DummyEvent,
            SampleType = (ulong)SampleLayout.Common,
            WakeupEvents = reportsCode ? 0u : 1,
            Bits = point.Point.Bits | EventPart.UserOnly | PerfEventBits.Task | (ReportsSwitches ? PerfEventBits.ContextSwitch : 0)
                | (reportsCode ? PerfEventBits.Mmap | PerfEventBits.Mmap2 | PerfEventBits.Comm : PerfEventBits.Watermark),
        };
        foreach (PerfTarget place in PlacesOf(point.Point))
        {
            if (features.OpenGroup(host.Kernel, [_tracker], place, out int errno) is not { } tracker)
                return errno;
            point.Trackers.Add(tracker);
        }

        return 0;
    }

    /// <summary>What was opened, for a reader of the raw records.</summary>
    public RawEvent[] Describe(SamplingPlan plan) =>
    [
        .. from sampled in Points.SelectMany(point => point.Groups)
           group sampled by (sampled.Set, sampled.Parts[0].Encoded) into same
           orderby same.Key.Set
           select new RawEvent(
               plan.Sets[same.Key.Set].Counting.Set.Events[0], same.Key.Encoded, RingFeatures.Timed(same.First().Attr, isLeader: true),
               [.. same.Select(sampled => sampled.Event.Id)]),
        new(null, null, RingFeatures.Timed(_tracker, isLeader: true), [.. Points.SelectMany(point => point.Trackers).Select(e => e.Id)]),
    ];

    /// <summary>Has the waiter watch each ring and each point that has not ended, with as few descriptors as will do.</summary>
    public void Watch(Waiter waiter)
    {
        HashSet<int> cpus = [];
        List<DescriptorHandle> watched = [];
        foreach (SampledPoint point in Points.Where(point => !point.HasEnded))
        {
            point.WatchedAt = watched.Count;
            watched.AddRange(point.Events.Where((e, i) => cpus.Add(e.Target.Cpu) | i == 0).Select(e => e.Leader));
        }

        waiter.Watch(watched);
    }

    public void Dispose()
    {
        foreach (KernelGroup opened in Events)
            opened.Dispose();
    }
}

/// <summary>The sampling events of one thread and its descendants, or of one CPU.</summary>
internal sealed class SampledPoint(AttachPoint point)
{
    public AttachPoint Point => point;

    public int? ProcessId { get; } = point.Target.FollowsThread ? ProcFiles.ProcessOf(point.Target.ThreadId) : null;

    public List<SampledGroup> Groups { get; } = [];

    public List<KernelGroup> Trackers { get; } = [];

    public IEnumerable<KernelGroup> Events => Groups.Select(sampled => sampled.Event).Concat(Trackers);

    public bool WaitsForExec => point.Bits.HasFlag(PerfEventBits.EnableOnExec);

    /// <summary>The position of its first event among those that the waiter watches.</summary>
    public int WatchedAt { get; set; }

    public bool HasEnded { get; set; }
}
