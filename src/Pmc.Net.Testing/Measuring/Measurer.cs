using System.Diagnostics;
using System.Runtime;
using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.HandOffs;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Testing.Measuring;

/// <summary>A result, with the context needed to judge and explain it.</summary>
/// <param name="Result">The figures.</param>
/// <param name="Build">How the action was built.</param>
/// <param name="Workload">The action, which can be run again to explain them.</param>
/// <param name="CountsInstructions">The event is instructions, which an exact profile can attribute to methods.</param>
internal sealed record Measurement(BudgetResult Result, BuildTraits Build, Workload Workload, bool CountsInstructions);

/// <summary>Brings actions to their steady state and counts undisturbed runs of them, on the calling thread.</summary>
internal sealed class Measurer : IDisposable
{
    private const string SwitchAdvice = "Set <PmcDeterministic>true</PmcDeterministic> in the test project";
    private const int MostRounds = 5, MostFruitlessRuns = 200;
    private const double SettledWithin = 0.002;
    private static readonly TimeSpan LongestWaitForStragglers = TimeSpan.FromSeconds(2);

    private readonly string _event;
    private readonly BudgetOptions _options;
    private readonly CountOptions _counting;
    private readonly CounterGroup _group;
    private readonly CounterValue[] _values = new CounterValue[1];
    private readonly SynchronizationContext? _testContext = SynchronizationContext.Current;
    private readonly long _start = Stopwatch.GetTimestamp();

    public Measurer(string eventName, BudgetOptions? options)
    {
        (_event, _options) = (eventName, options ?? BudgetOptions.Default);
        bool canInstrument = CountOptions.Default.Backend != CountBackend.Hardware && InstrumentedThread.FindObstacle() is null;
        _counting = new CountOptions
        {
            Backend = _options.Backend ?? (canInstrument ? CountBackend.Instrumented : CountOptions.Default.Backend),
        };
        _group = CounterGroup.Open(eventName, _counting);
        if (_group.Count != 1)
        {
            _group.Dispose();
            throw new ArgumentException($"A budget is on one event, and '{eventName}' names {_group.Count}.", nameof(eventName));
        }

        // This thread blocks on the action's tasks, so their continuations must not be posted to it.
        SynchronizationContext.SetSynchronizationContext(null);
    }

    private TimeSpan Remaining => _options.Timeout - Stopwatch.GetElapsedTime(_start);

    private string? CanonicalName => _group.Events[0].Requested.CanonicalName;

    public Measurement[] Measure(params Workload[] workloads)
    {
        // An uncounted run compiles the wrapper first. Otherwise the JIT itself would run instrumented.
        RunUncounted(Workload.Empty);
        CounterValue trial = CountOnThread(Workload.Empty);
        if (trial.Status == CounterStatus.Unavailable)
            throw new BudgetInconclusiveException($"'{_event}' cannot be counted here. {trial.Reason}");

        // Windows counts CPU time in clock ticks, so most actions would cost 0 and pass any budget.
        if (!Platform.IsSupported && trial.Source != CounterSource.Module)
            throw new BudgetInconclusiveException($"'{_event}' is not measured finely enough here. {Reasons.NotLinux.Text}");

        CountScope[] scopes = Array.ConvertAll(workloads, ScopeOf);
        BuildTraits[] builds = Array.ConvertAll(workloads, workload => BuildTraits.Of(workload.Method.Module.Assembly));
        BudgetResult[] Sample() => [.. workloads.Select((workload, i) => SampleRuns(workload, scopes[i], builds[i]))];

        // Optimised code can reach methods that had not run before, so warm-up repeats until a round changes nothing.
        BudgetResult[]? results = Compilation.IsTiered ? null : Sample();
        for (int round = 0; Compilation.IsTiered && round < MostRounds; round++)
        {
            WarmUp(workloads, scopes);
            (BudgetResult[]? previous, results) = (results, Sample());
            if (previous?.Zip(results).All(pair => Agree(pair.First, pair.Second)) == true)
                break;
            if (round == MostRounds - 1)
            {
                throw new BudgetInconclusiveException(
                    $"The cost keeps changing from run to run. Use a set-up to give each run the same input.\n{results[^1]}");
            }
        }

        return [.. results!.Select((result, i) => new Measurement(result, builds[i], workloads[i], CanonicalName == "instructions"))];
    }

    public void Dispose()
    {
        _group.Dispose();
        SynchronizationContext.SetSynchronizationContext(_testContext);
    }

    private static bool Agree(BudgetResult earlier, BudgetResult later) =>
        later.Minimum <= earlier.Maximum * (1 + SettledWithin) && earlier.Minimum <= later.Maximum * (1 + SettledWithin);

    private CountScope ScopeOf(Workload workload)
    {
        // The first run loads and compiles, which wakes threads of the runtime.
        RunUncounted(workload);
        if (_options.CallingThreadOnly)
            return CountScope.Thread;

        HandOff handOff = HandOffWatch.Classify(
            watched =>
            {
                workload.SetUp();
                watched(workload.Invoke);
                Await(workload.Finish());
            },
            LongestWaitForStragglers);
        return handOff switch
        {
            HandOff.None => CountScope.Thread,
            HandOff.Flows => CountScope.AsyncFlow,
            HandOff.Hidden => throw new BudgetInconclusiveException(
                "The action wakes or waits for another thread without passing on its execution context, as a queue to a worker does, "
                + "so that thread's work cannot be counted. Put the budget on the worker's code, or set CallingThreadOnly."),
            _ => throw LeavesWorkBehind(),
        };
    }

    private static BudgetInconclusiveException LeavesWorkBehind() => new(
        "The action leaves work behind that does not finish, such as a timer or a task that nobody awaits. "
        + "Return the task, dispose of the timer, or set CallingThreadOnly.");

    private void WarmUp(Workload[] workloads, CountScope[] scopes)
    {
        var probe = new TieringProbe();
        for (int run = 1; ; run++)
        {
            for (int i = 0; i < workloads.Length; i++)
            {
                // Work that an action does not wait for must not pile up.
                if (scopes[i] == CountScope.AsyncFlow && run % 16 == 0)
                    RunToItsEnd(workloads[i]);
                else
                    RunUncounted(workloads[i]);
            }

            if (probe.HasSettled())
                return;
            if (Remaining < TimeSpan.Zero)
            {
                throw new BudgetInconclusiveException(
                    $"Tiered compilation had not finished after {_options.Timeout}. {SwitchAdvice}, or measure less work.");
            }

            // Most of the wait is the runtime's tiering delay. Sleeping leaves a core to the background compiler.
            if (run % 200 == 0)
                Thread.Sleep(1);
        }
    }

    private BudgetResult SampleRuns(Workload workload, CountScope scope, BuildTraits build)
    {
        long calling = _group.Events[0].Requested.RepeatsExactly && scope == CountScope.Thread
            ? Enumerable.Range(0, 3).Select(_ => CountOnThread(Workload.Empty)).Min(value => value.HasValue ? value.Value : 0)
            : 0;
        List<long> runs = [];
        int discarded = 0;
        CounterValue value = default;
        for (int fruitless = 0; runs.Count < _options.Runs;)
        {
            workload.SetUp();
            (int collections, long compiled) = (GC.CollectionCount(0), JitInfo.GetCompiledMethodCount(currentThread: true));
            value = scope == CountScope.Thread ? CountOnThread(workload) : CountFlow(workload, ref collections);
            string? disturbance = value.Status switch
            {
                CounterStatus.Unavailable or CounterStatus.Perturbed =>
                    throw new BudgetInconclusiveException($"'{_event}' was not counted exactly. {value.Reason}"),
                not CounterStatus.Exact => value.Reason,
                _ when JitInfo.GetCompiledMethodCount(currentThread: true) != compiled =>
                    "The JIT ran in each: keep code generation out of the action.",
                _ when GC.CollectionCount(0) != collections && value.Source != CounterSource.Module =>
                    $"A garbage collection fell in each. {SwitchAdvice}, which makes them rare, or allocate less.",
                _ => null,
            };
            Await(workload.Finish());

            if (disturbance is null)
                runs.Add(Math.Max(value.Value - calling, 0));
            else
                discarded++;
            fruitless = disturbance is null ? 0 : fruitless + 1;
            if (fruitless == MostFruitlessRuns || (Remaining < TimeSpan.Zero && runs.Count < _options.Runs))
            {
                throw new BudgetInconclusiveException(disturbance is null
                    ? Invariant($"Only {runs.Count} runs fitted into {_options.Timeout}. Measure less work, or raise the timeout.")
                    : Invariant($"The last {fruitless} runs were all disturbed. {disturbance}"));
            }
        }

        return new BudgetResult(_event, value.Source, scope, runs, discarded, [.. build.Notes]);
    }

    private void RunUncounted(Workload workload)
    {
        workload.SetUp();
        workload.Invoke();
        Await(workload.Finish());
    }

    private void RunToItsEnd(Workload workload)
    {
        var watch = new HandOffWatch();
        watch.Run(() => RunUncounted(workload));
        if (!watch.AwaitEnd(LongestWaitForStragglers))
            throw LeavesWorkBehind();
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private CounterValue CountOnThread(Workload workload)
    {
        Span<CounterValue> values = _values;
        _group.Start();
        workload.Invoke();
        _group.Stop(values);
        return values[0];
    }

    /// <summary>The region stays open until the action's threads are done. This thread waits for them outside the flow.</summary>
    private CounterValue CountFlow(Workload workload, ref int collections)
    {
        var watch = new HandOffWatch();
        CountRegion? region = null;
        try
        {
            watch.Run(() =>
            {
                region = Pmc.StartCount(_event, _counting with { Scope = CountScope.AsyncFlow });
                workload.Invoke();
            });
            Await(workload.Finish());
            bool ended = watch.AwaitEnd(LongestWaitForStragglers);
            collections += watch.Collections;
            return ended && region!.StopCount() is { UnfinishedThreads: 0 } reading ? reading[0] : throw LeavesWorkBehind();
        }
        finally
        {
            region?.Dispose();
        }
    }

    private void Await(Task? task)
    {
        if (task is { IsCompleted: false } && Task.WaitAny([task], Remaining > TimeSpan.Zero ? Remaining : TimeSpan.Zero) < 0)
            throw new BudgetInconclusiveException($"The action's task had not finished after {_options.Timeout}.");
        task?.GetAwaiter().GetResult();
    }
}
