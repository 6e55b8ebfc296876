namespace PmcNet.Scenarios.Sampling;

internal static class IntervalSamples
{
    private static readonly SamplingOptions Often = new() { Interval = TimeSpan.FromMilliseconds(10) };

    [Scenario]
    public static void RowsAddUpAndStayOnTheGrid()
    {
        Pmu.RequirePerfEvents();
        SampleList rows = Rows.Collect("page-faults,task-clock", new() { Interval = TimeSpan.FromMilliseconds(1) }, () =>
        {
            GroundTruth.TouchFreshPages(10_000);
            Thread.Sleep(400);
        });

        // Whatever the load, each millisecond is either a row or counted as lost.
        Check.Near(
            rows.Sum(row => row.ElapsedNanoseconds) / 1e6, rows.Count - 1 + rows.Summary.Lost + rows[^1].ElapsedNanoseconds / 1e6, 1.01);
        Check.That(rows.Count > 50 && rows.SkipLast(1).All(row => row.Kind == SampleKind.Tick && row.ThreadId == Pmc.CurrentThreadId));
        Check.Equal(SampleKind.Stop, rows[^1].Kind);
        Check.Near(10_000, rows.Total("page-faults"), 30);
    }

    [Scenario]
    public static void UnderSeccompTheProcessStillHasRows()
    {
        Sandbox.Refuse(Interop.Errno.EPERM, Sandbox.PerfEventOpen);
        static void Work()
        {
            GroundTruth.TouchFreshPages(50_000);
            Thread.Sleep(200);
        }

        SampleList process = Rows.Collect("page-faults,task-clock", Often with { Scope = CountScope.Process }, Work);
        Check.That(process.Count > 2 && process.Total("task-clock") > 0, process);
        Check.Near(50_000, process.Total("page-faults"), 5000);

        // No thread can ask for another's usage.
        Check.That(Rows.Once("page-faults", Often, Work).All(row => row[0].Cause == UnavailableCause.Seccomp));
    }

    [Scenario]
    public static void SetsTakeTurnsAndTogetherMissNothing()
    {
        Pmu.RequirePerfEvents();
        SampleList rows = null;
        for (int run = 0; run < 2; run++)
        {
            using var collector = Pmc.CollectSamples(["page-faults", "task-clock,minor-faults", "page-faults,duration_time"], Often);
            for (int i = 0; i < 100; i++)
            {
                GroundTruth.TouchFreshPages(100);
                Thread.Sleep(2);
            }

            rows = collector.Stop();
        }

        Check.That(rows.Count > 6 && rows.Select((row, i) => row.SetId == i % 3).All(inTurn => inTurn), rows);
        Check.Near(10_000, rows.Sum(row => row[row.SetId == 1 ? 1 : 0].Value), 500);
    }

    [Scenario]
    public static void EachThreadHasRowsAndAnExitRow()
    {
        Pmu.RequirePerfEvents();
        int young = 0;
        var options = Often with { Scope = CountScope.Process, Breakdown = BreakdownBy.Thread };
        SampleList rows = Rows.Collect("page-faults:u", options, () =>
        {
            young = Rows.OnThread(() =>
            {
                Thread.Sleep(200);
                GroundTruth.TouchFreshPages(4000);
            });
            GroundTruth.TouchFreshPages(2000);
            for (int i = 0; i < 100; i++)
                Rows.OnThread(() => GroundTruth.TouchFreshPages(300));
            Thread.Sleep(60);
        });
        Check.Near(4000, rows.Where(row => row.ThreadId == young).Total("page-faults:u"), 20);
        Check.Equal(1, rows.OfKind(SampleKind.Exit).Count(row => row.ThreadId == young));
        Check.Near(2200, rows.Where(row => row.ThreadId == Pmc.CurrentThreadId).Total("page-faults:u"), 200);
        Check.Near(37_000, rows.Total("page-faults:u"), 1000);
    }

    [Scenario]
    public static void ACommandsRowsAgreeWithItsCount()
    {
        Pmu.RequirePerfEvents();
        string[] script = ["-c", "sleep 0.15; ls / >/dev/null; exit 0"];
        using var counted = new LaunchedCommand("sh", script);
        using var region = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Command(counted) });
        counted.Start();
        counted.WaitForExit();
        long expected = region.StopCount()[0].Value;

        foreach (var (by, sets) in new[] { (BreakdownBy.None, 1), (BreakdownBy.Thread, 1), (BreakdownBy.None, 2), (BreakdownBy.Thread, 2) })
        {
            using var command = new LaunchedCommand("sh", script);
            using var collector = Pmc.CollectSamples(
                [.. Enumerable.Repeat("page-faults", sets)], Often with { Target = CountTarget.Command(command), Breakdown = by });
            Thread.Sleep(30);
            command.Start();
            Check.That(collector.Completion.Wait(10_000));
            SampleList rows = collector.Stop();
            Check.That(
                rows.All(row => row[0].HasValue) && rows.Any(row => row.Kind == SampleKind.Exit && row.ProcessId == command.ProcessId),
                rows);
            Check.That(by == BreakdownBy.None || rows.OfKind(SampleKind.Exit).Count(row => row.ThreadId is not null) >= 2, rows);
            if (by == BreakdownBy.Thread && sets > 1)
                Check.That(rows.Summary.Notes.Any(note => note.Contains("first moments", StringComparison.Ordinal)));
            else
                Check.Near(expected, rows.Total("page-faults"), expected / 10);
        }
    }

    [Scenario]
    public static void EachCpuHasARowAndVirtualCountersAreInOneOfThem()
    {
        Pmu.RequireWholeSystem();
        Pmc.Modules.Add(new Reads());
        var options =
            Often with { Target = CountTarget.WholeSystem, Breakdown = BreakdownBy.Cpu, Duration = TimeSpan.FromMilliseconds(300) };
        using var collector = Pmc.CollectSamples("cpu-clock,reads", options);
        Check.That(collector.Completion.Wait(10_000));
        SampleList rows = collector.Stop();
        int[] cpus = Machine.Current.OnlineCpus;
        Check.That(
            rows.Select((row, i) => row.Cpu == cpus[i % cpus.Length] && row["reads"].HasValue == (i % cpus.Length == 0))
                .All(right => right), rows);
        Check.Equal(rows.Count / cpus.Length, rows.Summary.Totals[0]["reads"].Value);
        Check.Near(1, rows.Total("cpu-clock") / (double)rows.Sum(row => row.ElapsedNanoseconds), 0.15);
    }

    [Scenario]
    public static void VirtualCountersAreReadAtEachDeliveryAndModulesSeeEachSample()
    {
        Pmu.RequirePerfEvents();
        var module = new Reads();
        Pmc.Modules.Add(module);
        SampleList rows = Rows.Once("page-faults:ebs=100,reads", null, () => GroundTruth.TouchFreshPages(1000));
        Check.That(rows.Count > 10 && rows.All(row => row["reads"] is { Value: 1, Source: CounterSource.Module }), rows);
        Check.Equal(rows.Count, module.Samples);
    }

    [Scenario(NeedsPmu = true)]
    public static void HardwareRowsAddUpToAKnownLoop()
    {
        Pmu.Require();
        long length = Pmu.AsLongAs(200_000_000);
        SampleList rows = Rows.Collect("instr,cycles", Often, () => GroundTruth.RunInstructions(length));
        Check.That(rows.Count > 1 && rows.All(row => row["instr"].Status == CounterStatus.Exact), rows);
        Check.Near(length, rows.Total("instr"), length * 0.001);
    }

    /// <summary>Counts how often it is read.</summary>
    private sealed class Reads : IMonitoringModule
    {
        private long _reads;

        public string Name => "reads";

        public string Description => "Counts its reads.";

        public IReadOnlyList<VirtualCounter> Counters { get; } = [new("reads", CounterExtent.Machine)];

        public int Samples { get; private set; }

        public long Read(int counter, CountScope scope) => ++_reads;

        public void OnSample(int threadId, IReadOnlyList<CounterInfo> events, ReadOnlySpan<CounterValue> values) => Samples++;
    }
}
