using System.Diagnostics;
using System.Runtime;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Testing.Tracing;
using static System.FormattableString;

namespace PmcNet.Testing.Measuring;

/// <summary>How many undisturbed calls a series has.</summary>
/// <param name="Fewest">At least so many.</param>
/// <param name="MeetsRareCalls">And more while time allows: enough, then three times that, and more still if some are dear.</param>
internal readonly record struct SeriesLength(int Fewest, bool MeetsRareCalls = false);

/// <summary>Calls of one action, one after the other, each counted by itself.</summary>
internal sealed class Series : IDisposable
{
    private const int MostFruitlessCalls = 200, MostCalls = 5000, DearerThanARefill = 4000, SmallestGeneration = 256 << 10;

    /// <summary>So many calls fill the simulated caches and train the predictors.</summary>
    public const int CallsToWarmModel = 8;

    private static readonly TimeSpan TimeForEnough = TimeSpan.FromSeconds(2), TimeForMore = TimeSpan.FromMilliseconds(400);

    private readonly CallMeter _meter;
    private readonly CountScope _scope;
    private readonly List<int> _onlyCollected = [], _compiled = [];
    private long _allocated;
    private int _collections, _afterCollections;
    private bool _keepsCallsAfterCollections;

    private Series(CallMeter meter, CountScope scope) => (_meter, _scope) = (meter, scope);

    /// <summary>Held while calls that span threads are counted, and while a listener makes the thread pool dearer.</summary>
    public static object PoolLock { get; } = new();

    public List<CountedCall> Calls { get; } = [];

    /// <summary>The places of the calls that nothing disturbed.</summary>
    public List<int> Kept { get; private set; } = [];

    /// <summary>The kept calls each ran a garbage collection, which the log tells apart.</summary>
    public bool HasCollections { get; private set; }

    /// <summary>The calls that only warmed the simulated machine.</summary>
    public int WarmUps { get; private set; }

    public bool KeepsCompiling => CostPerCall.Recur(_compiled, Calls.Count) && _compiled.Count > 2;

    /// <summary>Collections come every so many calls, and too little is allocated to cause them.</summary>
    public bool ForcesCollections => _onlyCollected is [var first, var second, _, _, ..]
        && _onlyCollected.Select((call, i) => call - i * (second - first)).All(call => call == first)
        && _allocated / _onlyCollected.Count < SmallestGeneration;

    /// <summary>The calls' blocks, if they were logged.</summary>
    public LoggedCalls? Logged { get; private set; }

    /// <summary>The blocks are logged where that tells something: if the action allocates, calls the system or spans threads.</summary>
    /// <param name="counting">What to count.</param>
    /// <param name="runner">Waits for the action.</param>
    /// <param name="workload">The action.</param>
    /// <param name="scope">Where its work is.</param>
    /// <param name="length">How many calls.</param>
    /// <param name="logs">Whether to log them in any case, or in none.</param>
    public static Series Take(
        CountedEvent counting, Runner runner, Workload workload, CountScope scope, SeriesLength length, bool? logs = null)
    {
        bool canLog = logs != false && counting.Counter is not null && CountingThread.Current.Instrumented is { IsProfiled: false };
        if (scope != CountScope.Thread)
        {
            lock (PoolLock)
                return Of(scope == CountScope.Process ? new ProcessCalls(counting, runner) : new FlowCalls(counting, runner, canLog))!;
        }

        if (!(canLog && logs == true) && Of(new ThreadCalls(counting.Group, runner, logs: false), givesUp: canLog) is { } plain)
            return plain;
        try
        {
            return Of(new ThreadCalls(counting.Group, runner, logs: true))!;
        }
        catch (InvalidOperationException) when (logs is null)
        {
            // The action may take an exact profile of its own. If the exception has another cause, it comes again.
            return Of(new ThreadCalls(counting.Group, runner, logs: false))!;
        }

        Series? Of(CallMeter meter, bool givesUp = false)
        {
            Series? series = new(meter, scope), finished = null;
            try
            {
                return finished = series.Fill(counting, runner, workload, length, givesUp) ? series : null;
            }
            finally
            {
                if (finished is null)
                    series.Dispose();
            }
        }
    }

    /// <summary>One call, logged if it calls the system, whatever disturbs it.</summary>
    public static Series Survey(CountedEvent counting, Runner runner, Workload workload, CountScope scope)
    {
        Series plain = Take(counting, runner, workload, scope, default, logs: false);
        if (plain.Calls[0].SystemCalls == 0)
            return plain;

        plain.Dispose();
        return Take(counting, runner, workload, scope, default);
    }

    public void Dispose() => _meter.Dispose();

    /// <summary>Returns false if it gave up, at the first call that a log would tell more about.</summary>
    private bool Fill(CountedEvent counting, Runner runner, Workload workload, SeriesLength length, bool givesUp)
    {
        (long start, int fruitless, string? disturbance) = (Stopwatch.GetTimestamp(), 0, null);
        (long least, long most) = (long.MaxValue, 0);

        // What earlier tests left in the model must not count.
        if (counting.Machine is not null)
            CountingThread.Current.Instrumented?.ForgetSimulation();
        bool CouldMeetMore() => Kept.Count < CostPerCall.EnoughCalls
            ? Stopwatch.GetElapsedTime(start) < TimeForEnough
            : Kept.Count < (most > 2 * least + DearerThanARefill ? MostCalls : 3 * CostPerCall.EnoughCalls)
                && Stopwatch.GetElapsedTime(start) < TimeForMore;
        bool WantsMore() => Calls.Count == 0 || Kept.Count < length.Fewest || (length.MeetsRareCalls && CouldMeetMore());
        while (WantsMore() && fruitless < MostFruitlessCalls && (runner.Remaining > TimeSpan.Zero || Calls.Count == 0))
        {
            disturbance = Call(counting, workload);
            CountedCall call = Calls[^1];
            if (givesUp && (call.Bytes > 0 || call.SystemCalls > 0))
                return false;

            // The first calls translate the code, on each thread that they reach.
            start = Calls.Count <= (counting.Machine is null ? 3 : CallsToWarmModel) ? Stopwatch.GetTimestamp() : start;
            fruitless = disturbance is null ? 0 : fruitless + 1;
            if (disturbance is null)
                (least, most) = (Math.Min(least, call.Value.Value), Math.Max(most, call.Value.Value));
            if (_onlyCollected.Count > Kept.Count + length.Fewest && _meter.Log is not null
                && Stopwatch.GetElapsedTime(start) > TimeForEnough)
            {
                break;
            }
        }

        _meter.End();
        if (_meter.Log is { } log)
        {
            if (log.IsFull)
                throw new BudgetInconclusiveException("The action runs too many different blocks to keep apart. Measure less.");

            // A survey keeps no call, and leaves nothing out.
            bool allocates = length.Fewest > 0 && Calls.Exists(call => call.Bytes > 0);
            Logged = new LoggedCalls(log, allocates ? AllocatorPaths.Get() : null, length.Fewest > 0 && _scope != CountScope.Thread);
        }

        if (Kept.Count < length.Fewest && !KeepOwnCollections(length.Fewest))
        {
            throw new BudgetInconclusiveException(disturbance is null
                ? Invariant($"Only {Kept.Count} runs fitted into {runner.Timeout}. Measure less work, or raise the timeout.")
                : Invariant($"The last {fruitless} runs were all disturbed. {disturbance}"));
        }

        return true;
    }

    /// <summary>Counts one call. Returns what disturbed it, or null.</summary>
    private string? Call(CountedEvent counting, Workload workload)
    {
        _allocated -= GC.GetAllocatedBytesForCurrentThread();
        workload.SetUp();
        _allocated += GC.GetAllocatedBytesForCurrentThread();
        bool ownThread = _scope != CountScope.Process;
        (int collections, long compiled) = (GC.CollectionCount(0), JitInfo.GetCompiledMethodCount(ownThread));
        CountedCall call = _meter.Count(workload);
        bool hasCompiled = JitInfo.GetCompiledMethodCount(ownThread) != compiled;
        bool hasCollected = GC.CollectionCount(0) != collections + call.ForcedCollections;
        if (call.Value.Status is CounterStatus.Unavailable or CounterStatus.Perturbed or CounterStatus.Partial)
            throw new BudgetInconclusiveException($"'{counting.Event}' was not counted exactly. {call.Value.Reason}");

        // A collection empties the runtime's weak caches, such as reflection's, and the next call fills them again.
        bool refillsCaches = _scope == CountScope.Thread && collections != _collections;
        _collections = collections;
        _allocated += call.Bytes;
        Calls.Add(call);
        if (_scope == CountScope.Thread)
            workload.Growth.Note(call.Bytes);
        if (call.Value.Status is not (CounterStatus.Exact or CounterStatus.Estimated))
            return call.Value.Reason;
        if (counting.Machine is { ColdStart: false } && WarmUps < CallsToWarmModel)
        {
            WarmUps++;
            return "The simulated caches were still warming up. Measure less work, or raise the timeout.";
        }

        if (hasCompiled)
        {
            _compiled.Add(Calls.Count - 1);
            return "The JIT ran in each: keep code generation out of the action.";
        }

        if (hasCollected && call.Value.Source != CounterSource.Module)
        {
            _onlyCollected.Add(Calls.Count - 1);
            return $"A garbage collection fell in each. {Measurer.SwitchAdvice}, which makes them rare, or allocate less.";
        }

        // If the set-up collects each time, that is the state in which the action is to be measured.
        _keepsCallsAfterCollections |= _afterCollections > Kept.Count + 2;
        if (refillsCaches && !_keepsCallsAfterCollections && counting.CountsCode)
        {
            _afterCollections++;
            return "A garbage collection came before each.";
        }

        Kept.Add(Calls.Count - 1);
        return null;
    }

    /// <summary>An action may allocate so much that each call collects. That happens within a refill, so it can be left out.</summary>
    private bool KeepOwnCollections(int fewest)
    {
        const int CheapestCollection = 20_000;
        long[]? refilling = Logged?.Sum(Logged.Refilling, Counter.Instructions);
        List<int> calls = [.. Kept, .. _onlyCollected.Where(call => refilling?[call] > CheapestCollection)];
        calls.Sort();
        (HasCollections, Kept) = calls.Count >= fewest ? (true, calls) : (false, Kept);
        return HasCollections;
    }
}
