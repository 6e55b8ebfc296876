using PmcNet.Instrumentation;

namespace PmcNet.Scenarios;

internal static class AsyncFlows
{
    private static readonly CountOptions Flow = new() { Scope = CountScope.AsyncFlow };

    [Scenario]
    public static Task AHundredFlowsEachReadTheirOwnFaults() =>
        Hundred("page-faults", Flow, n => GroundTruth.TouchFreshPages((int)n), i => 20 + 3 * i, slack: 5);

    [Scenario]
    public static Task AHundredFlowsAsOrdinaryUser()
    {
        Hundred("page-faults", Flow, _ => { }, _ => 1, slack: 1000).Wait();
        Sandbox.BecomeOrdinaryUser();
        return Hundred("page-faults,cs", Flow, n => GroundTruth.TouchFreshPages((int)n), i => 20 + 3 * i, slack: 5);
    }

    [Scenario(NeedsPmu = true)]
    public static Task AHundredFlowsEachReadTheirOwnInstructions()
    {
        Pmu.Require();
        return Hundred(
            "instr", Flow with { Backend = CountBackend.Hardware }, GroundTruth.RunInstructions, i => 1_000_000 + 20_000 * i, slack: 0);
    }

    [Scenario]
    public static Task AHundredInstrumentedFlowsEachReadTheirOwnInstructions()
    {
        Check.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        return Hundred(
            "instr", Flow with { Backend = CountBackend.Instrumented }, GroundTruth.RunInstructions, i => 2_000_000 + 40_000 * i, slack: 0);
    }

    [Scenario]
    public static void AnInstrumentedFlowIsExactOnOneThreadAndLetsStragglersGo()
    {
        Check.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        CountOptions options = Flow with { Backend = CountBackend.Instrumented };
        long Count(long instructions)
        {
            using var region = Pmc.StartCount("instr", options);
            GroundTruth.RunInstructions(instructions);
            return region.StopCount()[0].Value;
        }

        Count(2);
        Check.Near(2, Count(2), 60);
        Check.Equal(1_000_000, Count(1_000_002) - Count(2));

        using ManualResetEventSlim inside = new(), release = new();
        using var left = Pmc.StartCount("instr", options);
        Thread straggler = ProcessScope.Started(() => { inside.Set(); release.Wait(); });
        inside.Wait();
        Check.That(left.StopCount() is { UnfinishedThreads: 1 } reading && reading[0].Reason.Contains("still inside"), left.StopCount());
        Check.That(!Counting.InstrumentedActivity.AnySince(Counting.InstrumentedActivity.Mark()));
        release.Set();
        straggler.Join();

        // A thread that has no context to return to ends without leaving its flow.
        CountRegion orphan = null;
        var starter = new Thread(() => orphan = Pmc.StartCount("instr,page-faults:u", options));
        starter.UnsafeStart();
        starter.Join();
        Thread.Sleep(300);
        Check.That(orphan.StopCount() is { UnfinishedThreads: 1 } lost && !lost[0].HasValue, orphan.StopCount());
    }

    [Scenario]
    public static void FlowsThatEndWhileTheirThreadsHopLoseNoMeter()
    {
        Task.WaitAll([.. Enumerable.Range(0, 4).Select(_ => Task.Run(async () =>
        {
            for (int i = 0; i < 500; i++)
            {
                using var region = Pmc.StartCount("task-clock,page-faults", Flow);
                Task hopping = Task.Run(async () =>
                {
                    for (int hop = 0; hop < 20; hop++)
                        await Task.Yield();
                });
                await Task.Yield();
                region.Read();
                region.Pause();
                region.Resume();
                Check.That(region.StopCount().All(value => value is { Status: CounterStatus.Exact, Value: >= 0 }), region.StopCount());
                await hopping;
            }
        }))]);

        bool IsIdle(Counting.CountingThread thread) =>
            thread.Find("task-clock,page-faults", new CountOptions { IsVisit = true })?.IsIdle != false;
        Check.That(Resources.Eventually(() => Counting.ThreadRegistry.Snapshot().All(IsIdle)));
    }

    [Scenario]
    public static async Task FlowsNestPauseAndLeaveOutWhatDoesNotFlow()
    {
        for (int pages = 1; pages <= 2000; pages *= 2000)
        {
            Task Touch() => Task.Run(() => GroundTruth.TouchFreshPages(pages));
            using var outer = Pmc.StartCount("page-faults,duration_time,allocated_bytes", Flow);
            await Touch();
            using var inner = Pmc.StartCount("page-faults", Flow);
            await Touch();
            CounterReading soFar = inner.Read();
            inner.Pause();
            await Touch();
            inner.Resume();
            await Touch();
            CounterReading inside = inner.StopCount();

            Task detached;
            using (ExecutionContext.SuppressFlow())
                detached = Touch();
            await detached;
            await Task.Delay(30);
            await Task.Run(() => GC.KeepAlive(new byte[50_000]));
            CounterReading all = outer.StopCount();
            if (pages == 1)
                continue;

            Check.Near(2000, soFar[0].Value, 40);
            Check.Near(4000, inside[0].Value, 80);
            Check.Near(8000, all[0].Value, 160);
            Check.That(all["duration_time"].Value >= 25_000_000, all);
            Check.Near(55_000, all["allocated_bytes"].Value, 5000);
        }
    }

    [Scenario]
    public static void AThreadThatIsStillInsideIsReported()
    {
        Pmu.RequirePerfEvents();
        using ManualResetEventSlim touched = new(), release = new();
        using var region = Pmc.StartCount("page-faults:u", Flow);
        Thread straggler = ProcessScope.Started(() =>
        {
            GroundTruth.TouchFreshPages(10_000);
            touched.Set();
            release.Wait();
            GroundTruth.TouchFreshPages(10_000);
        });
        touched.Wait();
        CounterReading reading = region.StopCount();
        release.Set();
        straggler.Join();

        Check.Equal(1, reading.UnfinishedThreads);
        Check.That(reading[0].Reason.Contains("still inside"), reading);
        Check.Near(10_000, reading[0].Value, 200);
        Check.That(Resources.Eventually(() => Resources.PerfDescriptors <= 2));
    }

    [Scenario]
    public static async Task AGroupFollowsAFlow()
    {
        using CounterGroup group = CounterGroup.Open("page-faults", Flow);
        var values = new CounterValue[1];
        for (int round = 0; round < 3; round++)
        {
            group.Start();
            await Task.Run(() => GroundTruth.TouchFreshPages(3000));
            group.Stop(values);
        }

        Check.Near(3000, values[0].Value, 60);
    }

    /// <summary>
    /// Each flow does seven shares of its own size. The runtime's own work in a flow is real, so a round may be repeated.
    /// </summary>
    private static async Task Hundred(string events, CountOptions options, Action<long> work, Func<int, long> share, int slack)
    {
        async Task<double> One(int i)
        {
            await Task.Yield();
            using var region = Pmc.StartCount(events, options);
            work(share(i));
            await Task.Yield();
            work(share(i));
            await Task.Delay(1);
            work(share(i));
            await Task.Run(() => work(share(i)));
            Parallel.For(0, 3, _ => work(share(i)));
            CounterReading reading = region.StopCount();
            return Math.Abs(reading[0].Value - 7 * share(i)) / Math.Max(slack, 0.02 * 7 * share(i));
        }

        await Task.WhenAll(One(0), One(1));
        double worst = double.MaxValue;
        for (int round = 0; round < 3 && worst > 1; round++)
        {
            worst = (await Task.WhenAll(Enumerable.Range(0, 100).Select(One))).Max();
            Console.WriteLine($"  round {round}: the worst of 100 flows is off by {worst:F2} of its tolerance");
        }

        Check.That(worst <= 1, worst);
    }
}
