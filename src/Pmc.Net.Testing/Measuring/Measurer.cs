using PmcNet.Profiling.Recording;
using PmcNet.Testing.Hosting;
using PmcNet.Testing.Scoping;

namespace PmcNet.Testing.Measuring;

/// <summary>Brings actions to their steady state and counts undisturbed runs of them, on the calling thread.</summary>
internal sealed class Measurer : IDisposable
{
    public const string SwitchAdvice = "Set <PmcDeterministic>true</PmcDeterministic> in the test project";

    private const int MostRounds = 5;
    private const double SettledWithin = 0.002, SettledAtLastWithin = 0.01;

    private readonly BudgetOptions _options;
    private readonly Runner _runner;
    private readonly CountedEvent _counting;
    private readonly ScopeChoice _scopes;
    private readonly SynchronizationContext? _testContext = SynchronizationContext.Current;

    public Measurer(string eventName, BudgetOptions? options)
    {
        _options = options ?? BudgetOptions.Default;
        CountScope? scope = _options.AskedScope();
        if (_options.Event is { } other && other != eventName)
            throw new ArgumentException($"This budget is on {eventName}, and the options have the event '{other}'.", nameof(options));

        _runner = new Runner(_options.Timeout);
        _counting = new CountedEvent(eventName, _options.Backend, _runner, _options.Simulation);
        _scopes = new ScopeChoice(_counting, _runner, scope, _options.Length(meetsRareCalls: true).MeetsRareCalls);

        // This thread blocks on the action's tasks, so their continuations must not be posted to it.
        SynchronizationContext.SetSynchronizationContext(null);
    }

    public Measurement[] Measure(params Workload[] workloads)
    {
        Pinning.RequireIfAsked();
        HeadStart.End();
        (CountScope Scope, int Timers)[] found = Array.ConvertAll(workloads, _scopes.For);
        CountScope[] scopes = Array.ConvertAll(found, each => each.Scope);
        if (Compilation.IsTiered)
            Settle(workloads, scopes);

        var measured = new Measurement[workloads.Length];
        for (int i = 0; i < measured.Length; i++)
        {
            Figures figures = Sample(workloads[i], scopes[i], _options.Length(_counting.IsDeterministic));
            if (figures.HasRareCalls && Compilation.IsTiered && WarmUpRareCalls(workloads[i], scopes[i]))
                figures = Sample(workloads[i], scopes[i], _options.Length(_counting.IsDeterministic));

            BuildTraits build = BuildTraits.Of(workloads[i], scopes[i]);
            double waits = Math.Max(found[i].Timers, figures.Delays);
            string[] timers =
                waits > 0 ? [$"{(waits < 1 ? "Some calls wait" : "Each call waits")} for a timer. {Figures.WaitIsUnseen}"] : [];
            string[] notes = [.. build.Notes, .. figures.Notes, .. timers];
            var result =
                new BudgetResult(_counting.Event, _counting.Trial.Source, scopes[i], figures, notes) { Machine = _counting.Machine };
            bool hasProfile = _counting.CanonicalName == ExactEvent.Instructions.Name || _counting.Machine is not null;
            measured[i] = new Measurement(result, build, workloads[i], hasProfile ? _counting.Logged : null, waits)
            {
                Event = _counting.CanonicalName ?? _counting.Event,
            };
        }

        return measured;
    }

    public void Dispose()
    {
        _counting.Dispose();
        SynchronizationContext.SetSynchronizationContext(_testContext);
    }

    private static bool Agree(Figures earlier, Figures later, double within) =>
        later.Minimum <= earlier.Maximum * (1 + within) && earlier.Minimum <= later.Maximum * (1 + within);

    /// <summary>Optimised code can reach methods that had not run before, so warm-up repeats until a round changes nothing.</summary>
    private void Settle(Workload[] workloads, CountScope[] scopes)
    {
        Figures[]? before = null;
        TieringProbe second = TieringProbe.KeepForLater();
        for (int round = 1; ; round++)
        {
            if (!WarmUp(round == 2 ? second : TieringProbe.Start(), workloads, scopes, rarity: 1, _runner.Remaining))
            {
                throw new BudgetInconclusiveException(
                    $"Tiered compilation had not finished after {_options.Timeout}. {SwitchAdvice}, or measure less work.");
            }

            Figures[] now = [.. workloads.Select((workload, i) => Sample(workload, scopes[i], new SeriesLength(_options.Runs)))];

            // Code that makes new objects' hash codes or types never settles entirely.
            double within = round < MostRounds ? SettledWithin : SettledAtLastWithin;
            if (before?.Zip(now).All(pair => Agree(pair.First, pair.Second, within)) == true)
                return;
            if (round == MostRounds)
            {
                throw new BudgetInconclusiveException(FormattableString.Invariant(
                    $"The cost keeps changing, last from {before![^1].Measured:N0} to {now[^1].Measured:N0}. ")
                    + "Use a set-up to give each run the same input.");
            }

            before = now;
        }
    }

    /// <summary>What only some calls run reaches its last tier later. Returns whether there was time for that.</summary>
    private bool WarmUpRareCalls(Workload workload, CountScope scope) =>
        WarmUp(TieringProbe.Start(), [workload], [scope], rarity: CostPerCall.EnoughCalls, TimeSpan.FromSeconds(2))
        || _runner.Remaining > _options.Timeout / 2;

    /// <summary>Returns whether the methods that run in one call of so many have reached their last tier in time.</summary>
    private bool WarmUp(TieringProbe probe, Workload[] workloads, CountScope[] scopes, int rarity, TimeSpan patience)
    {
        TimeSpan end = _runner.Remaining - patience;
        for (int run = 1; _runner.Remaining > end; run++)
        {
            for (int i = 0; i < workloads.Length; i++)
            {
                // Work that an action does not wait for must not pile up.
                if (scopes[i] == CountScope.AsyncFlow && run % 16 == 0)
                    _runner.RunToItsEnd(workloads[i]);
                else
                    _runner.RunUncounted(workloads[i]);
            }

            if (run % rarity == 0 && probe.HasSettled())
                return true;

            // Most of the wait is the runtime's tiering delay. Sleeping leaves a core to the background compiler.
            if (run % 200 == 0)
                Thread.Sleep(1);
        }

        return false;
    }

    private Figures Sample(Workload workload, CountScope scope, SeriesLength length)
    {
        long calling = _counting.CountsCode && scope == CountScope.Thread ? CostOfCalling() : 0;
        using Series series = Series.Take(_counting, _runner, workload, scope, length);
        _scopes.Check(series, workload);
        if (length.MeetsRareCalls && scope != CountScope.Process)
            RefuseOwnDisturbances(series);
        return Figures.Of(series, _counting, scope, calling, workload.Growth);
    }

    /// <summary>Calls that compile or collect are discarded, which is wrong if the action itself keeps asking for that.</summary>
    private static void RefuseOwnDisturbances(Series series)
    {
        const string Remedy = "Such calls cannot be counted, and leaving them out would hide their cost. Move that to a set-up.";
        if (series.KeepsCompiling)
            throw new BudgetInconclusiveException($"Some calls keep generating code, as a compiled regex or expression does. {Remedy}");
        if (series.ForcesCollections)
            throw new BudgetInconclusiveException($"Some calls run GC.Collect. {Remedy}");
    }

    private long CostOfCalling()
    {
        using var calls = new ThreadCalls(_counting.Group, _runner, logs: false);
        long least = long.MaxValue;
        for (int i = 0; i < (_counting.Machine is null ? 3 : Series.CallsToWarmModel); i++)
            least = Math.Min(least, calls.Count(Workload.Empty).Value is { HasValue: true } value ? value.Value : 0);
        return least;
    }
}
