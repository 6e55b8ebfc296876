using PmcNet.Counting;
using PmcNet.Counting.Scopes;
using PmcNet.Interop;
using PmcNet.Sampling.Rings;
using static System.FormattableString;

namespace PmcNet.Sampling.Sources;

/// <summary>The events that write to rings on each of a target's sites.</summary>
internal sealed class RingSites(CountingHost host, RingFeatures features) : IDisposable
{
    // The runtime fails in ugly ways when it cannot open a file, so the last descriptors are left to it.
    private const int SpareDescriptors = 32;

    public List<RingSite> Sites { get; } = [];

    /// <summary>Why they could not all be opened. It is not thrown at once, since the birth of a thread may be the cause.</summary>
    public PmcException? Failure { get; set; }

    public IEnumerable<RingEvent> Events => Sites.SelectMany(site => site.Events);

    /// <summary>The kernel gives a ring to an inherited event only if it is confined to one CPU.</summary>
    public IEnumerable<PerfTarget> PlacesOf(Site site) =>
        site.Bits.HasFlag(PerfEventBits.Inherit) ? host.Machine.OnlineCpus.Select(cpu => site.Target with { Cpu = cpu }) : [site.Target];

    /// <summary>Whether there are descriptors for so many events in each place.</summary>
    public bool HasRoom(IReadOnlyList<Site> sites, int events)
    {
        long needed = (long)events * sites.Sum(site => PlacesOf(site).Count());
        if (needed > SpareDescriptors && ProcFiles.Descriptors() is var (limit, free) && needed > free - SpareDescriptors)
        {
            Failure = new PmcException(
                Invariant(
                    $"Sampling {sites.Count} threads or CPUs takes {needed} file descriptors, and the limit of {limit} leaves too few. ")
                    + "Raise it (ulimit -n, RLIMIT_NOFILE), or sample fewer events.",
                UnavailableCause.DescriptorLimit,
                Errno.EMFILE);
        }

        return Failure is null;
    }

    /// <summary>Opens the event that reports forks and exits in each of a site's places. Returns the error number, or 0.</summary>
    /// <param name="site">Gets the events.</param>
    /// <param name="reportsCode">It reports mappings and names too; otherwise it wakes the reader with each record.</param>
    public int AddTrackers(RingSite site, bool reportsCode)
    {
        var attr = new PerfEventAttr
        {
            Type = PerfType.Software,
            Config = PerfSampling.DummyEvent,
            SampleType = (ulong)SampleLayout.Common,
            WakeupEvents = reportsCode ? 0u : 1,
            Bits = site.Site.Bits | EventPart.UserOnly | PerfEventBits.Task
                | (reportsCode ? PerfEventBits.Mmap | PerfEventBits.Mmap2 | PerfEventBits.Comm : PerfEventBits.Watermark),
        };
        foreach (PerfTarget place in PlacesOf(site.Site))
        {
            if (RingEvent.Open(host.Kernel, [attr], place, features, out int errno) is not { } tracker)
                return errno;
            site.Trackers.Add(tracker);
        }

        return 0;
    }

    /// <summary>Has the waiter watch each ring and each site that has not ended, with as few descriptors as will do.</summary>
    public void Watch(Waiter waiter)
    {
        HashSet<int> cpus = [];
        List<DescriptorHandle> watched = [];
        foreach (RingSite site in Sites.Where(site => !site.HasEnded))
        {
            site.WatchedAt = watched.Count;
            watched.AddRange(site.Events.Where((e, i) => cpus.Add(e.Target.Cpu) | i == 0).Select(e => e.Leader));
        }

        waiter.Watch(watched);
    }

    public void Dispose()
    {
        foreach (RingEvent opened in Events)
            opened.Dispose();
    }
}

/// <summary>A thread with all that it goes on to start, or a CPU.</summary>
internal sealed class RingSite(Site site)
{
    public Site Site => site;

    public int? ProcessId { get; } = site.Target.FollowsThread ? Tasks.ProcessOf(site.Target.ThreadId) : null;

    public List<Channel> Channels { get; } = [];

    public List<RingEvent> Trackers { get; } = [];

    public IEnumerable<RingEvent> Events => Channels.Select(channel => channel.Event).Concat(Trackers);

    public bool WaitsForExec => site.Bits.HasFlag(PerfEventBits.EnableOnExec);

    /// <summary>The position of its first event among those that the waiter watches.</summary>
    public int WatchedAt { get; set; }

    public bool HasEnded { get; set; }
}
