namespace PmcNet.Counting;

/// <summary>
/// A source of running totals. A region is the difference between two snapshots of it, and a pause is taken out by
/// moving each word of the first snapshot on by what it advanced meanwhile.
/// </summary>
internal abstract unsafe class CounterReader(int words) : IDisposable
{
    /// <summary>The length of a snapshot.</summary>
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
