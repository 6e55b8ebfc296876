using PmcNet.Counting.Feeds;
using PmcNet.Interop;

namespace PmcNet.Counting.Scopes;

/// <summary>A layout's groups, open on one site.</summary>
internal sealed unsafe class SiteCounters : IDisposable
{
    // An inherited group cannot be read while a thread that is being born or ending has only part of it.
    private const int ReadAttempts = 200;

    private readonly List<GroupFeed> _groups = [];
    private readonly List<Tap>?[] _taps;
    private readonly Reason?[] _refused;

    private SiteCounters(Site site, int events) => (Site, _taps, _refused) = (site, new List<Tap>?[events], new Reason?[events]);

    public Site Site { get; }

    public IReadOnlyList<GroupFeed> Groups => _groups;

    /// <summary>The refusal of an event for want of descriptors, or null.</summary>
    public Reason? Shortage => Array.Find(_refused, reason => reason?.Cause == UnavailableCause.DescriptorLimit);

    /// <summary>Returns null if the site is a thread that has ended.</summary>
    public static SiteCounters? Open(CountPlan plan, GroupLayout layout, TargetSites sites, Site site)
    {
        var counters = new SiteCounters(site, plan.Count);
        foreach (IReadOnlyList<EventPart> group in layout.Groups)
        {
            List<EventPart> parts =
                new List<EventPart>(group).FindAll(part => sites.Counts(part.Encoded, site)).ConvertAll(part => part.WithBits(site.Bits));
            if (parts.Count > 0 && counters.Add(plan.Host, parts)?.Cause == UnavailableCause.NoSuchTarget)
            {
                counters.Dispose();
                return null;
            }
        }

        return counters;
    }

    public Reason? RefusalOf(int index) => _refused[index];

    /// <summary>Whether the event belongs here, which a package's or a core type's does not on every CPU.</summary>
    public bool Has(int index) => _taps[index] is not null || _refused[index] is not null;

    /// <summary>The PMUs that count the event here. A generic event has none by name.</summary>
    public IEnumerable<string?> PmusOf(int index) => _taps[index]?.Select(PmuOf).Distinct() ?? [null];

    public void Snapshot(long* words, FeedFailures failures)
    {
        foreach (GroupFeed feed in _groups)
        {
            Reason? failure = feed.Snapshot(words + feed.Offset);
            SpinWait wait = default;
            while (failure?.Errno == Errno.ECHILD && wait.Count < ReadAttempts)
            {
                wait.SpinOnce();
                failure = feed.Snapshot(words + feed.Offset);
            }

            if (failure is not null)
                failures.Add(feed, failure);
        }
    }

    public CounterValue Evaluate(int index, long* start, long* end, FeedFailures failures) =>
        Evaluate(index, _taps[index], start, end, failures);

    public CounterValue EvaluateOn(string? pmu, int index, long* start, long* end, FeedFailures failures) =>
        Evaluate(index, _taps[index]?.FindAll(tap => PmuOf(tap) == pmu), start, end, failures);

    public void Dispose() => _groups.ForEach(feed => feed.Dispose());

    private static string? PmuOf(Tap tap) => ((GroupFeed)tap.Feed).Parts[tap.Slot].Encoded.Pmu;

    private CounterValue Evaluate(int index, List<Tap>? taps, long* start, long* end, FeedFailures failures)
    {
        Reason? missing = _refused[index];
        for (int i = 0; failures.Any && i < taps?.Count; i++)
            missing ??= failures.Of(taps[i].Feed);
        return missing is null ? CounterSet.AddTaps(taps!, start, end) : CounterValue.Unavailable(CounterSource.Hardware, missing);
    }

    private Reason? Add(CountingHost host, List<EventPart> parts)
    {
        KernelGroup? group = KernelGroup.OpenRunning(host, parts, Site.Target, out Reason? refusal);
        if (group is null)
        {
            parts.ForEach(part => _refused[part.Index] = refusal);
            return refusal;
        }

        var feed = new GroupFeed(group, parts, Site.Target);
        _groups.Add(feed);
        for (int slot = 0; slot < parts.Count; slot++)
            (_taps[parts[slot].Index] ??= []).Add(new Tap(feed, slot, parts[slot].Note));
        return null;
    }
}
