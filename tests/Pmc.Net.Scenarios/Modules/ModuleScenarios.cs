using System.Collections.Concurrent;

namespace PmcNet.Scenarios;

internal static class ModuleScenarios
{
    [Scenario]
    public static void ModulesHearOfThreadsAndSamples()
    {
        Pmc.StartCount("duration_time").Dispose();
        var listener = new Listener("listener", throws: false);
        Pmc.Modules.Add(new Listener("broken", throws: true));
        Pmc.Modules.Add(listener);
        using var regions = new NamedRegions(new() { Events = "duration_time" });
        int id = 0;
        ProcessScope.Started(() =>
        {
            id = Pmc.CurrentThreadId;
            regions.Measure("work").Dispose();
        }).Join();

        Check.That(Resources.Eventually(() => listener.Heard.Count == 4), string.Join(", ", listener.Heard));
        Check.Equal($"start {Pmc.CurrentThreadId}, start {id}, duration_time {id}, exit {id}", string.Join(", ", listener.Heard));
        Check.That(Pmc.Modules.List().Single(module => module.Name == "broken") is { IsActive: false, Problem: not null });
    }

    [Scenario]
    public static void EachThreadHasItsOwnPresentMetric()
    {
        Pmu.RequirePerfEvents();
        int before = Resources.PerfDescriptors;
        Pmc.Modules.Configure("thread_metrics", "metrics", "faults_per_ms = page-faults / task-clock * 1e6");
        WatchTwoThreads("faults_per_ms", () => GroundTruth.TouchFreshPages(100), (faulting, computing) => faulting > 5 && computing < 1);
        Check.Equal(before, Resources.PerfDescriptors);
    }

    [Scenario(NeedsPmu = true)]
    public static void AThreadsPresentIpcCanBeAskedFor()
    {
        Pmu.Require();
        WatchTwoThreads(
            "ipc", () => GroundTruth.RunInstructions(1_000_000),
            (a, b) => Pmu.IsEmulated ? Math.Abs(a - 1) + Math.Abs(b - 1) < 0.02 : a > 0.3);
    }

    [Scenario]
    public static void NamedRegionsInstrumentOnlyWhenTold()
    {
        Environment.SetEnvironmentVariable("PMC_BACKEND", "instrumented");
        Check.Equal(CountBackend.Instrumented, new CountOptions().Backend);
        using NamedRegions quiet = new(), told = new(new() { Events = "instr", Backend = CountBackend.Instrumented });
        quiet.Measure("work").Dispose();
        Check.That(Counting.CountingThread.Current.Instrumented is null);

        Check.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        for (int i = 0; i < 3; i++)
        {
            using (told.Measure("work"))
                GroundTruth.RunInstructions(1_000_000);
        }

        Check.Near(1_000_000, told.Summarize()[0]["instr"].Minimum.Value, 300);
    }

    private static void WatchTwoThreads(string metric, Action work, Func<double, double, bool> expected)
    {
        Pmc.Modules.Configure("thread_metrics", "interval_ms", "20");
        Check.That(Pmc.Modules.Activate("thread_metrics") is var module && module.IsActive, module);
        using var stop = new CancellationTokenSource();
        int[] ids = new int[2];
        Thread[] threads = [.. new[] { work, () => GroundTruth.RunInstructions(1_000_000) }.Select((step, i) => ProcessScope.Started(() =>
        {
            ids[i] = Pmc.CurrentThreadId;
            while (!stop.IsCancellationRequested)
                step();
        }))];

        double first = 0, second = 0;
        Check.That(
            Resources.Eventually(() =>
                Pmc.Modules.TryGetMetric(metric, ids[0], out first) && Pmc.Modules.TryGetMetric(metric, ids[1], out second)
                    && expected(first, second)),
            (first, second));
        stop.Cancel();
        Array.ForEach(threads, thread => thread.Join());
        Check.That(Resources.Eventually(() => !Pmc.Modules.TryGetMetric(metric, ids[0], out _)));
        Pmc.Modules.Deactivate("thread_metrics");
    }

    private sealed class Listener(string name, bool throws) : IMonitoringModule
    {
        public ConcurrentQueue<string> Heard { get; } = new();

        public string Name => name;

        public IReadOnlyList<VirtualCounter> Counters => [];

        public long Read(int counter, CountScope scope) => throw new NotSupportedException();

        public void OnThreadStart(int threadId) => Heard.Enqueue(throws ? throw new InvalidOperationException() : $"start {threadId}");

        public void OnThreadExit(int threadId) => Heard.Enqueue($"exit {threadId}");

        public void OnSample(int threadId, IReadOnlyList<CounterInfo> events, ReadOnlySpan<CounterValue> values) =>
            Heard.Enqueue($"{events[0]} {threadId}");
    }
}
