using System.Runtime.CompilerServices;
using BenchmarkDotNet.Reports;
using PmcNet.Counting;
using PmcNet.HandOffs;
using PmcNet.Perf;

namespace PmcNet.Benchmarking;

/// <summary>Counts a warm benchmark: the workload less the overhead, one group of events at a time.</summary>
internal sealed class CountedPasses
{
    private const double PassNanoseconds = 20e6, SlowPassNanoseconds = 200e6;
    private const string HiddenWork =
        "Partial: the benchmark hands work to a thread that its execution context does not reach, and that is not counted.";
    private const string PendingWork = "Partial: the benchmark leaves work behind that runs after it returns, and that is not counted.";

    private readonly Harness _harness;
    private readonly string _events;
    private readonly CountOptions _options;
    private readonly long _steps, _operations;
    private readonly int _repeats;

    public CountedPasses(Harness harness, Measurement timed, CountRequest request)
    {
        (_harness, _events) = (harness, request.Events);
        _options = request.Backend is { } backend ? new CountOptions { Backend = backend } : CountOptions.Default;

        long perStep = harness.OperationsPerStep;
        long timedSteps = Math.Max(timed.Operations / perStep, 1);
        double stepNanoseconds = Math.Max(timed.Nanoseconds / timedSteps, 1);

        // A stated number of invocations belongs with its set-up. Otherwise counts need far fewer than times do.
        _steps = harness.HasInvocationCount ? timedSteps : (long)Math.Clamp(PassNanoseconds / stepNanoseconds, 1, timedSteps);
        _operations = _steps * perStep;
        _repeats = _steps * stepNanoseconds > SlowPassNanoseconds ? 1 : 5;
    }

    public PerOperation[] Run()
    {
        // BenchmarkDotNet may never have run the overhead loop. Its first call compiles it, and its second still binds its calls.
        for (int warmUp = 0; warmUp < 3; warmUp++)
            _harness.Overhead(1);

        HandOff handOff =
            HandOffWatch.Classify(watched => InIteration(() => watched(() => _harness.Workload(_steps))), TimeSpan.FromSeconds(1));
        CountScope scope = handOff is HandOff.Flows or HandOff.Pending ? CountScope.AsyncFlow : CountScope.Thread;
        string? caveat = handOff switch { HandOff.Hidden => HiddenWork, HandOff.Pending => PendingWork, _ => null };

        (IReadOnlyList<CounterInfo> counters, List<int[]> passes) = PlanPasses();
        var results = new PerOperation[counters.Count];
        foreach (int[] pass in passes)
        {
            using CounterGroup group = CounterGroup.Open(_events, _options with { OnlyEvents = pass, Scope = scope });
            CounterValue[][] overhead = Repeat(3, () => Count(group, _harness.Overhead)), workload = overhead;
            if (overhead[^1].Any(value => value.HasValue))
            {
                // A slow benchmark is counted only once, which must not be on cold simulated caches.
                if (group.Counters.Plan.Machine is { ColdStart: false })
                    CountIteration(group);
                workload = Repeat(_repeats, () => CountIteration(group));
            }

            for (int i = 0; i < pass.Length; i++)
            {
                CounterInfo counter = counters[pass[i]];
                CounterValue work = Median(workload, i), idle = Median(overhead, i);
                CounterValue? inexact = !IsWhole(work) ? work : !IsWhole(idle) ? idle : null;
                results[pass[i]] = new PerOperation(counter.Name, counter.Requested.CanonicalName, counter.Unit)
                {
                    Value = inexact is null ? Math.Max(work.Value - idle.Value, 0) * counter.Scale / _operations : null,
                    Source = work.Source,
                    Scope = scope,
                    Caveat = inexact?.Reason ?? caveat,
                };
            }
        }

        return results;
    }

    private static CounterValue[][] Repeat(int times, Func<CounterValue[]> count) => [.. Enumerable.Range(0, times).Select(_ => count())];

    private static bool IsWhole(CounterValue value) => value.Status is CounterStatus.Exact or CounterStatus.Estimated;

    /// <summary>Of the whole values, if there are any.</summary>
    private static CounterValue Median(CounterValue[][] repeats, int index)
    {
        CounterValue[] whole = [.. repeats.Select(values => values[index]).Where(IsWhole).OrderBy(value => value.Value)];
        return whole.Length > 0 ? whole[(whole.Length - 1) / 2] : repeats[^1][index];
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private CounterValue[] Count(CounterGroup group, Action<long> action)
    {
        var values = new CounterValue[group.Count];
        group.Start();
        action(_steps);
        group.Stop(values);
        return values;
    }

    private CounterValue[] CountIteration(CounterGroup group)
    {
        CounterValue[] values = [];
        InIteration(() => values = Count(group, _harness.Workload));
        return values;
    }

    private void InIteration(Action action)
    {
        _harness.IterationSetup?.Invoke();
        action();
        _harness.IterationCleanup?.Invoke();
    }

    /// <summary>
    /// Each hardware group gets a pass, so that none is multiplexed, and so do instrumented events, which would perturb the rest.
    /// </summary>
    private (IReadOnlyList<CounterInfo>, List<int[]>) PlanPasses()
    {
        using CounterGroup all = CounterGroup.Open(_events, _options);
        CounterReader? PassOf(int index) =>
            all.Counters.Bindings[index].Slots is [{ Reader: InstrumentedReader or GroupReader { UsesCore: true } } tap, ..]
                ? tap.Reader
                : null;
        return (all.Events, [.. Enumerable.Range(0, all.Count).GroupBy(PassOf).Select(pass => pass.ToArray())]);
    }
}
