using System.Runtime.CompilerServices;
using PmcNet.Counting.Feeds;

namespace PmcNet.Counting;

/// <summary>One of the counters that add up to an event's value.</summary>
internal sealed record Tap(Feed Feed, int Slot, Reason? Note = null);

/// <summary>Where an event's value comes from, or why there is none.</summary>
internal sealed class Binding
{
    public List<Tap> Taps { get; } = [];

    public Reason? Unavailable { get; set; }
}

/// <summary>The open feeds that count a plan's events on one thread or CPU.</summary>
internal sealed unsafe class CounterSet : IDisposable
{
    // Reads of two core types' groups are not simultaneous, so their times do not add up to the nanosecond.
    private const long HybridSkewNanoseconds = 20_000;

    // All feeds but the inner one, in the order in which each edge of a region reads them.
    private readonly Feed[] _opening, _closing;

    /// <param name="plan">The events.</param>
    /// <param name="feeds">Those that are least disturbed by reading the others come first.</param>
    /// <param name="bindings">One for each event.</param>
    public CounterSet(CountPlan plan, IReadOnlyList<Feed> feeds, Binding[] bindings)
    {
        (Plan, Feeds, Bindings) = (plan, feeds, bindings);
        Inner = feeds.Count > 0 && feeds[^1] is GroupFeed { FollowsThreadOnCoreType: false } last ? last : null;
        IsReadableFromAfar = feeds.All(feed => feed is GroupFeed);
        _opening = new List<Feed>(feeds).FindAll(feed => feed != Inner).ToArray();
        _closing = ClosingOrder(_opening);

        // The inner feed's words come first, so that the hot path needs no offset.
        for (int i = feeds.Count - 1; i >= 0; i--)
        {
            feeds[i].Offset = Words;
            Words += feeds[i].Words;
        }
    }

    public CountPlan Plan { get; }

    public IReadOnlyList<Feed> Feeds { get; }

    public Binding[] Bindings { get; }

    /// <summary>Any thread can take a snapshot, and not only the one that is counted.</summary>
    public bool IsReadableFromAfar { get; }

    /// <summary>The length of a snapshot.</summary>
    public int Words { get; }

    /// <summary>The group that is read last when a region opens and first when it closes. Its words come first.</summary>
    public GroupFeed? Inner { get; }

    /// <summary>Reads all feeds but <see cref="Inner"/>.</summary>
    [MethodImpl(Window.Inlined)]
    public void SnapshotOuter(long* words, FeedFailures failures, bool opening)
    {
        if (_opening.Length != 0)
            SnapshotEach(opening ? _opening : _closing, words, failures);
    }

    [MethodImpl(Window.Fixed)]
    private static void SnapshotEach(Feed[] feeds, long* words, FeedFailures failures)
    {
        foreach (Feed feed in feeds)
        {
            if (feed.Snapshot(words + feed.Offset) is { } reason)
                failures.Add(feed, reason);
        }
    }

    [MethodImpl(Window.Inlined)]
    public void SnapshotInner(long* words, FeedFailures failures)
    {
        if (Inner?.Group.Read(words) is { } reason)
            failures.Add(Inner, reason);
    }

    /// <summary>One event's value between two snapshots.</summary>
    public CounterValue Evaluate(int index, long* start, long* end, FeedFailures failures)
    {
        Binding binding = Bindings[index];
        Reason? missing = binding.Unavailable;
        for (int i = 0; failures.Any && i < binding.Taps.Count; i++)
            missing ??= failures.Of(binding.Taps[i].Feed);
        if (missing is not null)
            return CounterValue.Unavailable(CountPlan.UsualSource(Plan.Counters[index].Requested), missing);

        return AddTaps(binding.Taps, start, end);
    }

    /// <summary>The sum of the counters of one event on one thread or CPU.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static CounterValue AddTaps(List<Tap> taps, long* start, long* end)
    {
        if (taps[0] is { Feed: GroupFeed { FollowsThreadOnCoreType: true } })
            return AddCoreTypes(taps, start, end);

        CounterValue total = Evaluate(taps[0], start, end);
        for (int i = 1; i < taps.Count; i++)
            total = total.Plus(Evaluate(taps[i], start, end));
        return total;
    }

    /// <summary>Why an event cannot be counted now, or null.</summary>
    public Reason? ObstacleOf(int index) => Bindings[index].Unavailable ?? Bindings[index].Taps[0].Feed.Obstacle;

    /// <summary>Throws if the user asked for that and an event cannot be counted.</summary>
    public void ThrowIfAsked()
    {
        for (int i = 0; Plan.Options.ThrowIfUnavailable && i < Bindings.Length; i++)
        {
            if (ObstacleOf(i) is { } reason)
                throw reason.ToException($"'{Plan.Counters[i].Name}' cannot be counted");
        }
    }

    public void Dispose()
    {
        foreach (Feed feed in Feeds)
            feed.Dispose();
    }

    /// <summary>
    /// The reverse of the opening order, so that each feed encloses the later ones. A hybrid CPU's groups keep their order instead:
    /// each then encloses one read of every other, and one calibration is right on all core types.
    /// </summary>
    private static Feed[] ClosingOrder(Feed[] opening)
    {
        var closing = (Feed[])opening.Clone();
        Array.Reverse(closing);
        int coreTypes = Array.FindIndex(closing, feed => feed is not GroupFeed { FollowsThreadOnCoreType: true });
        Array.Reverse(closing, 0, coreTypes < 0 ? closing.Length : coreTypes);
        return closing;
    }

    private static CounterValue Evaluate(Tap tap, long* start, long* end)
    {
        CounterValue value = tap.Feed.Evaluate(tap.Slot, start + tap.Feed.Offset, end + tap.Feed.Offset);
        return tap.Note is null ? value : value.WithNote(tap.Note);
    }

    /// <summary>Each core type's event runs only while the thread is on that type, which is no reason to scale it.</summary>
    private static CounterValue AddCoreTypes(List<Tap> taps, long* start, long* end)
    {
        long raw = 0, running = 0, enabled = long.MaxValue;
        Reason? warning = null;
        foreach (Tap tap in taps)
        {
            CounterValue part = Evaluate(tap, start, end);
            warning = part.ReasonId == GroupFeed.ImpossibleZero.Id ? GroupFeed.ImpossibleZero : warning;
            raw += part.Raw;
            running += part.TimeRunning;
            enabled = Math.Min(enabled, part.TimeEnabled);
        }

        bool isWhole = running >= enabled
            || (taps.Count > 1 && running > 0 && enabled - running <= Math.Min(HybridSkewNanoseconds, enabled / 10));
        CounterValue total = isWhole ? CounterValue.Exact(CounterSource.Hardware, raw, enabled)
            : taps.Count > 1 || running == 0 ? CounterValue.FromDeltas(CounterSource.Hardware, raw, enabled, running)
            : new CounterValue(CounterStatus.Scaled, CounterSource.Hardware, raw, raw, enabled, running, 0, Reasons.OneCoreType.Id);
        return total.WithWarning(warning);
    }
}
