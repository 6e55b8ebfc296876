namespace PmcNet.Benchmarks;

internal static class ScopesSuite
{
    [Suite("async-flow")]
    public static void Flows()
    {
        // The context of a flow that nobody measures has a value of its own, so that switching to it is not skipped.
        static ExecutionContext Capture(Action prepare)
        {
            ExecutionContext? context = null;
            ExecutionContext.Run(
                ExecutionContext.Capture()!,
                _ =>
                {
                    prepare();
                    context = ExecutionContext.Capture();
                },
                null);
            return context!;
        }

        static Action Hop(ExecutionContext context) => () => ExecutionContext.Run(context, static _ => { }, null);
        var unrelated = new AsyncLocal<int>();
        ExecutionContext plain = Capture(() => unrelated.Value = 1);
        (string, Action) empty = ("an empty call", () => { });
        Timing[] before = Race.Run(
            rounds: 101, callsPerRound: 20_000, ("a plain hop, before any flow is measured", Hop(plain)), empty);

        using var group = CounterGroup.Open(Floor.Events);
        CountRegion? region = null;
        ExecutionContext measured = Capture(() => region = Pmc.StartCount(Floor.Events, new CountOptions { Scope = CountScope.AsyncFlow }));
        Timing[] hops =
            Race.Run(rounds: 201, callsPerRound: 2000, Floor.TwoReads(group), ("a hop into a measured flow and out", Hop(measured)));
        Timing[] after = Race.Run(
            rounds: 101, callsPerRound: 20_000, ("a plain hop, while another flow is measured", Hop(plain)), empty);
        if (region!.StopCount()["task-clock"].Value < 201 * 2000)
            throw new InvalidOperationException("The hops were not counted.");

        Race.AtMost("measured hop / floor", hops[1].RatioTo(hops[0]), 1.3);
        Race.AtMost("measured hop, bytes", hops[1].Bytes, 0);
        Race.AtMost("plain hop, while / before (1 but for noise)", after[0].RatioTo(after[1]) / before[0].RatioTo(before[1]), 1.1);
    }

    [Suite("named-regions")]
    public static void Named()
    {
        using var group = CounterGroup.Open(Floor.Events);
        using NamedRegions all = new(new() { Events = Floor.Events }), few = new(new() { Events = Floor.Events, MeasureEvery = 100 });
        Timing[] timings = Race.Run(
            rounds: 201,
            callsPerRound: 2000,
            ("CounterGroup Start + Stop", Floor.EmptyRegionOf(group)),
            ("a named region", () => all.Measure("GET /orders/{id}").Dispose()),
            ("a named region, one call in 100", () => few.Measure("GET /orders/{id}").Dispose()));
        Race.AtMost("named region / CounterGroup", timings[1].RatioTo(timings[0]), 1.2);
        Race.AtMost("named region, bytes", timings[1].Bytes, 0);

        long contentions = Monitor.LockContentionCount;
        Thread[] threads = [.. Enumerable.Range(0, 4).Select(_ => new Thread(() =>
        {
            for (int i = 0; i < 200_000; i++)
                all.Measure("GET /orders/{id}").Dispose();
        }))];
        Array.ForEach(threads, thread => thread.Start());
        Array.ForEach(threads, thread => thread.Join());

        // Each thread takes a few locks to open its counters.
        Race.AtMost("lock contentions in 800,000 calls on 4 threads", Monitor.LockContentionCount - contentions, 8);
    }

    [Suite("process-scope")]
    public static void Process()
    {
        var options = new CountOptions { Scope = CountScope.Process };
        using var done = new ManualResetEventSlim();
        List<Thread> threads = [];
        Timing[] With(int count)
        {
            while (Directory.GetDirectories("/proc/self/task").Length is int have && have < count)
            {
                for (int i = have; i < count; i++)
                {
                    threads.Add(new Thread(() => done.Wait(), 256 * 1024));
                    threads[^1].Start();
                }
            }

            using var group = CounterGroup.Open(Floor.Events, options with { ThrowIfUnavailable = true });
            return Race.Run(
                rounds: 21,
                callsPerRound: 2,
                ($"StartCount + StopCount, {count} threads", () => Pmc.StartCount(Floor.Events, options).StopCount()),
                ($"CounterGroup Start + Stop, {count} threads", Floor.EmptyRegionOf(group)));
        }

        Timing[] few = With(100), many = With(1000);
        done.Set();
        threads.ForEach(thread => thread.Join());
        Race.AtMost("StartCount, cost for each thread at 1,000 / at 100", many[0].Nanoseconds / few[0].Nanoseconds / 10, 1.5);
        Race.AtMost("CounterGroup, cost for each thread at 1,000 / at 100", many[1].Nanoseconds / few[1].Nanoseconds / 10, 1.5);
    }
}
