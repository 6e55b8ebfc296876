namespace PmcNet.Counting;

/// <summary>
/// A source of running totals. A region's value is the difference between two snapshots. To leave out a pause, the meter adds what each
/// word advanced during the pause to the first snapshot.
/// </summary>
internal abstract unsafe class CounterReader(int words) : IDisposable
{
    /// <summary>The length of a snapshot, in 64-bit words.</summary>
    public int Words { get; } = words;

    /// <summary>Where this reader's words lie in a snapshot of the whole <see cref="OpenCounters"/>.</summary>
    public int Offset { get; set; }

    /// <summary>Why a snapshot would fail now, where that can change while the reader is open.</summary>
    public virtual Reason? Obstacle => null;

    /// <summary>Fills <see cref="Words"/> words, or says why not. It does not throw.</summary>
    public abstract Reason? Snapshot(long* words);

    /// <summary>The value of one of the reader's counters between two of its snapshots.</summary>
    public abstract CounterValue Evaluate(int slot, long* start, long* end);

    public virtual void Dispose()
    {
    }
}
