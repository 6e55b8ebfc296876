namespace PmcNet;

public sealed partial class CounterReading
{
    /// <summary>
    /// With <see cref="CountScope.AsyncFlow"/>, how many other threads were still running the flow's code at this reading. Unless it is 0,
    /// the values may miss some of their work. It is always 0 in other scopes.
    /// </summary>
    public int UnfinishedThreads => Origin?.UnfinishedThreads ?? 0;

    internal ReadingOrigin? Origin { get; init; }

    /// <summary>
    /// Splits a reading of <see cref="CountScope.Process"/> or of a <see cref="CountTarget"/> into rows, in order of their ids.
    /// </summary>
    /// <param name="by">What to split by. Flags combine, as in <c>BreakdownBy.Cgroup | BreakdownBy.Cpu</c>.</param>
    /// <param name="cacheLevel">The level for <see cref="BreakdownBy.Cache"/>, or 0 for the last one.</param>
    /// <remarks>
    /// A thread that was created during the region is counted in the row of the thread that started it, except by instrumentation.
    /// </remarks>
    /// <exception cref="InvalidOperationException">The split does not suit the target, such as a process by CPU.</exception>
    public IReadOnlyList<BreakdownRow> Breakdown(BreakdownBy by, int cacheLevel = 0)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(cacheLevel);
        return (Origin ?? ReadingOrigin.None).Breakdown(by, cacheLevel);
    }

    /// <summary>
    /// What was counted since an earlier <see cref="CountRegion.Read"/> of the same region, with <see cref="CountScope.Process"/> or a
    /// <see cref="CountTarget"/>. Each counter is scaled by its times within the interval, which subtracting the values would not do.
    /// </summary>
    /// <exception cref="ArgumentException">The other reading is of another region, or later, or either is itself an interval.</exception>
    /// <exception cref="InvalidOperationException">The reading is of another scope.</exception>
    public CounterReading Since(CounterReading earlier)
    {
        ArgumentNullException.ThrowIfNull(earlier);
        return (Origin ?? ReadingOrigin.None).Since(earlier);
    }
}

/// <summary>Extra data of a flow's or a target's reading. A reading of one thread has none, to stay small.</summary>
/// <param name="UnfinishedThreads">The threads that were still inside a flow.</param>
internal record ReadingOrigin(int UnfinishedThreads = 0)
{
    public static ReadingOrigin None { get; } = new();

    public virtual IReadOnlyList<BreakdownRow> Breakdown(BreakdownBy by, int cacheLevel) => throw HasNoParts();

    public virtual CounterReading Since(CounterReading earlier) => throw HasNoParts();

    private static InvalidOperationException HasNoParts() =>
        new("Only a whole reading of CountScope.Process or of a CountTarget has parts.");
}
