using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>
/// The runtime compiles in the background, which adds some hundreds of real faults, so the work is made large beside that.
/// </summary>
internal static class ProcessScope
{
    private static readonly CountOptions Process = new() { Scope = CountScope.Process };

    [Scenario]
    public static void WarmNewAndExitingThreadsAreCountedOnce()
    {
        Pmu.RequirePerfEvents();
        Mixed("page-faults", GroundTruth.TouchFreshPages, 1);
        (CounterReading reading, int[] ids) = Mixed("page-faults,task-clock", GroundTruth.TouchFreshPages, 8000);
        Check.Near(80_000, reading["page-faults"].Value, 1600);

        IReadOnlyList<BreakdownRow> rows = reading.Breakdown(BreakdownBy.Thread);
        Check.Equal(reading["task-clock"].Value, rows.Sum(row => row.Reading["task-clock"].Value));
        foreach (int id in ids)
        {
            BreakdownRow row = rows.Single(row => row.ThreadId == id);
            Check.Equal($"exits-{id}", row.Label);
            Check.Near(8000, row.Reading["page-faults"].Value, 160);
        }
    }

    [Scenario(NeedsPmu = true)]
    public static void InstructionsOfAllThreadsAreCountedOnce()
    {
        Pmu.Require();
        for (int warm = 0; warm < 2; warm++)
            Mixed("instr", GroundTruth.RunInstructions, 2L);

        // Background compilation is rightly counted, and comes in bursts. A thread that was counted twice would be in every round.
        const double Expected = 2e9, Tolerance = 4e7;
        long count = long.MaxValue;
        for (int round = 0; round < 10 && count > Expected + Tolerance; round++)
        {
            Thread.Sleep(500);
            count = Mixed("instr", GroundTruth.RunInstructions, 200_000_000L).Reading[0].Value;
        }

        Check.Near(Expected, count, Tolerance);
    }

    [Scenario]
    public static void AsOrdinaryUser()
    {
        Mixed("page-faults,cs", GroundTruth.TouchFreshPages, 1);
        Sandbox.BecomeOrdinaryUser();
        KernelEventsAreTrue();
    }

    [Scenario]
    public static void UnderSeccomp()
    {
        Sandbox.Refuse(Errno.EPERM, Sandbox.PerfEventOpen);
        CounterReading reading = KernelEventsAreTrue();
        Check.That(reading.All(value => value.Reason.Contains("seccomp")), reading);
        Check.That(reading.Breakdown(BreakdownBy.Thread).All(row => row.Reading[0].Cause == UnavailableCause.Seccomp));
    }

    [Scenario]
    public static void ThreadsBornWhileAttachingAreCountedOnce()
    {
        Pmu.RequirePerfEvents();
        for (int round = 0; round < 10; round++)
        {
            using var go = new ManualResetEventSlim();
            List<Thread> born = [];
            Thread parent = Started(() =>
            {
                for (int i = 0; i < 10; i++)
                {
                    born.Add(Started(() => { go.Wait(); GroundTruth.TouchFreshPages(1000); }));
                    Thread.SpinWait(2000);
                }
            });

            using var region = Pmc.StartCount("page-faults:u,task-clock", Process);
            long start = OwnFaults();
            parent.Join();
            go.Set();
            born.ForEach(thread => thread.Join());

            // One thread missed or counted twice is 1,000 off.
            if (round > 0)
                Check.Near(OwnFaults() - start, region.StopCount()[0].Value, 500);
        }
    }

    [Scenario]
    public static void PausesAndReadsLoseNothingAndChildProcessesStayOut()
    {
        Pmu.RequirePerfEvents();
        static void Elsewhere() => Started(() => GroundTruth.TouchFreshPages(10_000)).Join();

        // The first round is not judged: it compiles the reading itself.
        for (int round = 0; round < 2; round++)
        {
            using var region = Pmc.StartCount("page-faults", Process);
            long start = OwnFaults();
            Elsewhere();
            long beforeRead = OwnFaults() - start;
            CounterReading first = region.Read();
            region.Pause();
            long paused = OwnFaults();
            Elsewhere();
            paused = OwnFaults() - paused;
            region.Resume();
            Elsewhere();
            using var child = new LaunchedCommand("sh", "-c", "for i in 1 2 3 4 5 6 7 8 9 10; do /bin/true; /bin/true; /bin/true; done");
            child.Start();
            child.WaitForExit();
            long unpaused = OwnFaults() - start - paused;
            CounterReading all = region.StopCount();
            if (round == 0)
                continue;

            // The children take some 2,000 faults, which a kernel before 5.13 cannot leave out.
            Check.Near(beforeRead, first[0].Value, 400);
            Check.Near(unpaused, all[0].Value, all[0].Reason?.Contains("5.13") == true ? 5000 : 600);
            Check.Equal(all[0].Value - first[0].Value, all.Since(first)[0].Value);
        }
    }

    [Scenario]
    public static void RowsSayWhenTheyHoldNewThreadsAndTotalsWhenPerturbed()
    {
        Pmu.RequirePerfEvents();
        using var release = new ManualResetEventSlim();
        using var region = Pmc.StartCount("task-clock", Process);
        Thread born = Started(release.Wait);
        CounterValue own = region.Read().Breakdown(BreakdownBy.Thread).Single(row => row.ThreadId == Pmc.CurrentThreadId).Reading[0];
        release.Set();
        born.Join();
        Check.That(own.Status == CounterStatus.Exact && own.Reason.Contains("born during the region"), own);

        CounterValue instructions = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented }).StopCount()[0];
        Check.Equal(instructions.HasValue ? CounterStatus.Perturbed : CounterStatus.Exact, region.StopCount()[0].Status);
        Check.Equal(CounterStatus.Exact, Pmc.StartCount("task-clock", Process).StopCount()[0].Status);
    }

    [Scenario]
    public static void AGroupMeasuresOftenWithoutAllocating()
    {
        Pmu.RequirePerfEvents();
        using CounterGroup group = CounterGroup.Open("page-faults,task-clock", Process);
        var values = new CounterValue[2];
        for (int round = 0; round < 3; round++)
        {
            group.Start();
            Started(() => GroundTruth.TouchFreshPages(round < 2 ? 1 : 40_000)).Join();
            group.Stop(values);
        }

        Check.Near(40_000, values[0].Value, 2000);
        long before = GC.GetAllocatedBytesForCurrentThread();
        group.Start();
        group.Stop(values);
        Check.Equal(0, GC.GetAllocatedBytesForCurrentThread() - before);
    }

    [Scenario]
    public static void AThousandThreadsAreRightOrTheLimitIsNamed()
    {
        Pmu.RequirePerfEvents();
        const string Events = "page-faults:u,page-faults";
        var barrier = new Barrier(1001);
        Thread[] threads = [.. Enumerable.Range(0, 1000).Select(_ => Started(() =>
        {
            for (int round = 0; round < 3; round++)
            {
                barrier.SignalAndWait();
                GroundTruth.TouchFreshPages(round == 0 ? 1 : 100);
                barrier.SignalAndWait();
            }

            barrier.SignalAndWait();
        }))];
        CounterReading Count()
        {
            using var region = Pmc.StartCount(Events, Process);
            barrier.SignalAndWait();
            barrier.SignalAndWait();
            return region.StopCount();
        }

        Count().ToString();
        long limit = Sandbox.LimitDescriptors(256);
        CounterReading starved = Count();
        Sandbox.LimitDescriptors(limit);
        Check.That(starved[0].Cause == UnavailableCause.DescriptorLimit && starved[0].Reason.Contains("limit of 256"), starved);
        Check.Near(100_000, starved[1].Value, 2000);
        Check.Equal(0, Resources.PerfDescriptors);

        CounterReading fed = Count();
        if (limit > 2200)
            Check.Near(100_000, fed[0].Value, 2000);
        barrier.SignalAndWait();
        Array.ForEach(threads, thread => thread.Join());
        barrier.Dispose();
        Check.Equal(0, Resources.PerfDescriptors);
    }

    internal static Thread Started(Action work, string name = null)
    {
        var thread = new Thread(() => work(), 256 * 1024) { Name = name, IsBackground = true };
        thread.Start();
        return thread;
    }

    /// <summary>The kernel's own account of this process, which owes nothing to perf_event_open.</summary>
    private static unsafe long OwnFaults()
    {
        ResourceUsage usage;
        Check.Equal(0, Libc.getrusage(Libc.RUSAGE_SELF, &usage));
        return usage.MinorFaults + usage.MajorFaults;
    }

    private static CounterReading KernelEventsAreTrue()
    {
        const string Events = "page-faults,cs,task-clock";
        Mixed(Events, GroundTruth.TouchFreshPages, 1);
        CounterReading reading = Mixed(Events, GroundTruth.TouchFreshPages, 8000).Reading;
        Check.Near(80_000, reading["page-faults"].Value, 1600);
        Check.That(reading["cs"].Value > 0 && reading["task-clock"].Value > 1_000_000, reading);
        return reading;
    }

    /// <summary>Ten shares of work: four on the warm pool, three on new threads, and three on old threads that then end.</summary>
    private static (CounterReading Reading, int[] ExitingIds) Mixed<T>(string events, Action<T> work, T share)
    {
        using var go = new ManualResetEventSlim();
        using var ready = new CountdownEvent(3);
        int[] ids = new int[3];
        Thread[] exiting = [.. Enumerable.Range(0, 3).Select(i => Started(
            () =>
            {
                ids[i] = Pmc.CurrentThreadId;
                ready.Signal();
                go.Wait();
                work(share);
            },
            "exits"))];
        ready.Wait();

        using var region = Pmc.StartCount(events, Process);
        go.Set();
        Thread[] born = [.. Enumerable.Range(0, 3).Select(_ => Started(() => work(share)))];
        Task.WaitAll([.. Enumerable.Range(0, 4).Select(_ => Task.Run(() => work(share)))]);
        Array.ForEach([.. born, .. exiting], thread => thread.Join());
        return (region.StopCount(), ids);
    }
}
