using PmcNet.Testing.Measuring;

namespace PmcNet.Testing;

/// <summary>How a budget is measured. The defaults suit most tests.</summary>
public sealed record BudgetOptions
{
    private readonly int? _runs;

    /// <summary>
    /// How instructions and branches are counted. By default they are instrumented where that is possible, so that machines with
    /// and without a PMU agree, and counted by the PMU elsewhere or when <c>PMC_BACKEND</c> is <c>hardware</c>.
    /// <see cref="CountBackend.Simulated"/> estimates cycles and misses.
    /// </summary>
    public CountBackend? Backend { get; init; }

    /// <summary>
    /// The event of <c>Budget.Compare</c> and <c>Budget.MatchesBaseline</c>, such as <c>cycles</c>. Null stands for instructions.
    /// </summary>
    public string? Event { get; init; }

    /// <inheritdoc cref="CountOptions.Simulation"/>
    public SimulationOptions? Simulation { get; init; }

    /// <summary>
    /// How many undisturbed runs the result is taken from, from 1 to 10,000. Unless it is set, there are at least 9, and 200 or more
    /// where time allows, so that a cost that only some calls have is met.
    /// </summary>
    public int Runs
    {
        get => _runs ?? 9;
        init => _runs = value is >= 1 and <= 10_000
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Runs), value, "Runs must be from 1 to 10,000.");
    }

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

    /// <summary>
    /// Which threads to count. By default the action is followed wherever its execution context goes, and the budget is inconclusive
    /// if its work goes elsewhere. <see cref="CountScope.Process"/> counts that too, such as a server within the test's process, and
    /// needs other tests to be idle. The other two scopes accept that it is left out.
    /// </summary>
    public CountScope? Scope
    {
        get;
        init => field = value is null or CountScope.Thread or CountScope.AsyncFlow or CountScope.Process
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Scope), value, "Not a CountScope.");
    }

    internal static BudgetOptions Default { get; } = new();

    internal SeriesLength Length(bool meetsRareCalls) => new(Runs, meetsRareCalls && _runs is null);

    internal CountScope? AskedScope() => !CallingThreadOnly ? Scope
        : Scope is null or CountScope.Thread ? CountScope.Thread
        : throw new ArgumentException($"The options have both CallingThreadOnly and the scope {Scope}.");
}
