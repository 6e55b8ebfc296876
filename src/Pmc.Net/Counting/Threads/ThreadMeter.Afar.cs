namespace PmcNet.Counting;

internal sealed unsafe partial class ThreadMeter
{
    /// <summary>
    /// Moves the perf_event groups' counts so far out of the open region and into <paramref name="sums"/>, or discards them if that is
    /// empty. Any thread may call it. Counters that only the owner can read stay in the region.
    /// </summary>
    public void TakeFromAfar(Span<ValueSum> sums)
    {
        long[] snapshot = new long[_words];
        var failures = new ReadFailures();

        // Lock against disposal: if the owner has ended, its descriptors may be closed and their numbers reused.
        using FixedCostLock.Holder held = Counters.Lock.Hold();
        fixed (long* now = snapshot)
        {
            foreach (GroupReader reader in Counters.Groups)
            {
                if ((Counters.IsDisposed ? Reasons.ThreadEnded : reader.Snapshot(now + reader.Offset)) is { } reason)
                    failures.Add(reader, reason);
            }

            for (int i = 0; i < sums.Length; i++)
            {
                if (Counters.Bindings[i].Slots is not [{ Reader: GroupReader }, ..])
                    continue;
                CounterValue value = Counters.Evaluate(i, _start, now, failures);
                sums[i].Add(_translates && IsPerturbed(Plan.Counters[i], value.Source, translated: true) ? value.AsPerturbed() : value);
            }

            foreach (GroupReader reader in Counters.Groups.Where(reader => failures.Of(reader) is null))
                snapshot.AsSpan(reader.Offset, reader.Words).CopyTo(new Span<long>(_start + reader.Offset, reader.Words));
        }
    }
}
