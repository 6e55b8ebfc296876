namespace PmcNet.Testing;

/// <summary>How a budget is measured. The defaults suit most tests.</summary>
public sealed record BudgetOptions
{
    /// <summary>
    /// How instructions and branches are counted. By default they are instrumented where that is possible, so that machines with
    /// and without a PMU agree, and counted by the PMU elsewhere or when <c>PMC_BACKEND</c> is <c>hardware</c>.
    /// </summary>
    public CountBackend? Backend { get; init; }

    /// <summary>How many undisturbed runs the result is the median of, from 1 to 10,000. The default is 9.</summary>
    public int Runs
    {
        get;
        init => field = value is >= 1 and <= 10_000
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Runs), value, "Runs must be from 1 to 10,000.");
    } = 9;

    /// <summary>
    /// How long to try for a steady state and undisturbed runs before giving up as inconclusive. The default is a minute.
    /// </summary>
    public TimeSpan Timeout
    {
        get;
        init => field = value > TimeSpan.Zero && value.TotalDays <= 1
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Timeout), value, "The timeout must be positive and at most a day.");
    } = TimeSpan.FromMinutes(1);

    /// <summary>Whether to count only the calling thread, even if the action hands work to others or leaves work running.</summary>
    public bool CallingThreadOnly { get; init; }

    internal static BudgetOptions Default { get; } = new();
}
