using PmcNet.Counting.Feeds;
using PmcNet.Counting.Scopes;

namespace PmcNet.Counting;

internal sealed unsafe partial class ThreadMeter
{
    /// <summary>
    /// From any thread, adds what the kernel's groups have counted so far to the sums, if there are any, and takes it out of the
    /// open region. What only the owner can read stays in the region.
    /// </summary>
    public void TakeFromAfar(Span<ValueSum> sums)
    {
        long[] snapshot = new long[_words];
        var failures = new FeedFailures();

        // The owner may have ended, and its descriptors' numbers may be another file's by now.
        using Gate.Holder held = Set.Gate.Hold();
        fixed (long* now = snapshot)
        {
            foreach (GroupFeed feed in _counters.Feeds.OfType<GroupFeed>())
            {
                if ((Set.IsDisposed ? Reasons.ThreadEnded : feed.Snapshot(now + feed.Offset)) is { } reason)
                    failures.Add(feed, reason);
            }

            for (int i = 0; i < sums.Length; i++)
            {
                if (_counters.Bindings[i].Taps is not [{ Feed: GroupFeed }, ..])
                    continue;
                CounterValue value = _counters.Evaluate(i, _start, now, failures);
                sums[i].Add(_translates && IsPerturbed(Plan.Counters[i], value.Source, translated: true) ? value.AsPerturbed() : value);
            }

            foreach (GroupFeed feed in _counters.Feeds.OfType<GroupFeed>().Where(feed => failures.Of(feed) is null))
                snapshot.AsSpan(feed.Offset, feed.Words).CopyTo(new Span<long>(_start + feed.Offset, feed.Words));
        }
    }
}
