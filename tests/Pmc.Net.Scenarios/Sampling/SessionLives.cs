using System.Runtime.InteropServices;

namespace PmcNet.Scenarios.Sampling;

internal static class SessionLives
{
    private const string Faults = "page-faults:ebs=10";

    private static readonly SampleCallback Ignore = (in Sample _) => { };

    [Scenario]
    public static void TenThousandCyclesLeakNothing()
    {
        Pmu.RequirePerfEvents();
        var small = new SamplingOptions { BufferSize = 1 };
        Cycle(200);
        var (descriptors, mappings, heap) = Held();
        Cycle(10_000);
        Check.That(
            Resources.Eventually(() => Held().Descriptors.Length <= descriptors.Length),
            $"before: {string.Join(' ', descriptors)}; after: {string.Join(' ', Held().Descriptors)}");
        Check.Equal(mappings, Held().Mappings);
        Check.Near(heap, Held().Heap, 200_000);
        Check.That(Resources.Eventually(() => Directory.GetDirectories("/proc/self/task").Length < 20));

        void Cycle(int times)
        {
            for (int i = 0; i < times; i++)
            {
                (string events, SamplingOptions options) = (i % 100) switch
                {
                    0 => (Faults, Rows.Process with { OnProcessChange = _ => { } }),
                    1 => ("page-faults", Rows.Process with { Breakdown = BreakdownBy.Thread }),
                    < 10 when Instrumentation.InstrumentedThread.FindObstacle() is null =>
                        ("instr:ebs=1000", small with { Backend = CountBackend.Instrumented }),
                    < 40 => ("page-faults", null),
                    _ => (Faults, small),
                };
                Check.That(Pmc.StartSampling(events, Ignore, options).Stop().Remainders > 0);
            }
        }

        static (string[] Descriptors, int Mappings, long Heap) Held() =>
            (Resources.Descriptors, Resources.OwnMappings, GC.GetTotalMemory(forceFullCollection: true));
    }

    [Scenario]
    public static void AThrowingCallbackEndsSamplingAndSurfacesAtStop()
    {
        Pmu.RequirePerfEvents();
        int calls = 0, before = Resources.PerfDescriptors;
        var session = Pmc.StartSampling(Faults, (in Sample _) => throw new FormatException($"call {++calls}"));
        GroundTruth.TouchFreshPages(1000);
        Check.That(Resources.Eventually(() => session.Completion.IsFaulted));
        Check.Equal(before, Resources.PerfDescriptors);
        session.Dispose();
        Check.Equal(("call 1", 1), (Rows.Throws<FormatException>(() => session.Stop()).Message, calls));
    }

    [Scenario]
    public static void ACallbackMayStopItsSessionAndOthersMayRaceIt()
    {
        Pmu.RequirePerfEvents();
        for (int round = 0; round < 200; round++)
        {
            var started = new TaskCompletionSource<SamplingSession>();
            int calls = 0;
            bool disposes = round % 2 == 0;
            var session = Pmc.StartSampling(round % 3 == 0 ? "page-faults" : Faults, (in Sample _) =>
            {
                calls++;
                if (disposes)
                    started.Task.Result.Dispose();
                else
                    Check.Equal(1, started.Task.Result.Stop().Delivered);
            }, new SamplingOptions { BufferSize = 1, Interval = TimeSpan.FromMilliseconds(1) });
            started.SetResult(session);
            Task<SamplingSummary> rival = Task.Run(session.Stop);
            GroundTruth.TouchFreshPages(round * 5);
            Check.That(ReferenceEquals(session.Stop(), rival.Result) && rival.Result.Delivered == 1 && calls == 1, rival.Result);
        }
    }

    [Scenario]
    public static void DeliveryAllocatesNothing()
    {
        Pmu.RequirePerfEvents();
        foreach (SamplingOptions options in new[]
        {
            Rows.Process with { Frequency = 1000, CallChains = true },
            new() { Interval = TimeSpan.FromMilliseconds(1) },
        })
        {
            long first = 0, last = 0, total = 0;
            using var session = Pmc.StartSampling("task-clock,page-faults,duration_time", (in Sample s) =>
            {
                total += s["task-clock"].Value;
                last = GC.GetAllocatedBytesForCurrentThread();
                first = s.Number == 100 ? last : first;
            }, options with { MaxSamples = 400 });
            while (!session.Completion.IsCompleted)
                GroundTruth.RunInstructions(1_000_000);

            // A thread's first sample on a CPU makes room for its totals.
            Check.Near(first, last, options.Frequency > 0 ? 2000 : 0);
            Check.Equal((400L, 0L), (session.Stop().Delivered, session.Stop().Remainders));
        }
    }

    [Scenario]
    public static async Task AStreamIsBoundedAndEndsWithTheRemainder()
    {
        Pmu.RequirePerfEvents();
        using SampleSequence stream = Pmc.StreamSamples(Faults, new() { Capacity = 20 });
        GroundTruth.TouchFreshPages(1000);
        SamplingSummary done = stream.Stop();
        List<SampleRow> rows = await stream.ToListAsync();
        Check.Equal((21, SampleKind.Stop, 21L), (rows.Count, rows[^1].Kind, done.Delivered));
        Check.Equal(done.Totals[0][0].Value / 10, 20 + done.Lost);
        Rows.Throws<InvalidOperationException>(() => stream.GetAsyncEnumerator());
    }

    [Scenario]
    public static async Task CancellingOrLeavingAStreamStopsIt()
    {
        Pmu.RequirePerfEvents();
        var options = Rows.Process with { Interval = TimeSpan.FromMilliseconds(2) };
        using SampleSequence left = Pmc.StreamSamples("task-clock", options), cancelled = Pmc.StreamSamples("task-clock", options);
        Check.Equal(3, await left.Take(3).CountAsync());
        using var cancellation = new CancellationTokenSource(50);
        Rows.Throws<OperationCanceledException>(() => cancelled.CountAsync(cancellation.Token).AsTask().GetAwaiter().GetResult());
        Check.That(left.Completion.IsCompletedSuccessfully && cancelled.Completion.IsCompletedSuccessfully);
    }

    [Scenario]
    public static unsafe void ShortLockedMemoryShrinksTheRingsAndThenNamesTheLimit()
    {
        const int LockedMemory = 8;
        Pmu.RequirePerfEvents();
        Check.SkipUnless(ThisMachine.Paranoid >= 0, "Locked memory is not limited at paranoid -1.");
        Rows.RequireSamplingWithoutPrivilege();

        // The allowance is shared by all of a user's processes, so this one takes a user that nothing else has.
        Check.SkipUnless(Environment.IsPrivilegedProcess, "Needs a user of its own.");
        Rows.Once(Faults, null, () => { });
        long* none = stackalloc long[] { 0, 0 };
        Check.That(setrlimit(LockedMemory, none) == 0 && setuid(3_000_000_000 + (uint)Environment.ProcessId) == 0);

        List<SampleCollector> held = [];
        PmcException refusal = Rows.Throws<PmcException>(() =>
        {
            while (held.Count < 1000)
                held.Add(Pmc.CollectSamples(Faults, new() { BufferSize = 1 << 30 }));
        });
        Check.That(
            refusal.Cause == UnavailableCause.LockedMemoryLimit
                && refusal.Message.Contains("perf_event_mlock_kb", StringComparison.Ordinal), refusal);
        GroundTruth.TouchFreshPages(100);
        Check.That(
            held.Count > 0 && held.Select(c => c.Stop())
                .All(rows => rows.Count > 10 && rows.Summary.Notes[0].StartsWith("Locked", StringComparison.Ordinal)));
    }

    [Scenario]
    public static void TooFewDescriptorsAreNamedAndNothingLeaks()
    {
        Pmu.RequirePerfEvents();
        string events = string.Concat(Enumerable.Repeat(",minor-faults", 30));
        int before = Resources.PerfDescriptors;
        Sandbox.LimitDescriptors(Directory.GetFiles("/proc/self/fd").Length + 100);
        foreach (string first in new[] { Faults, "page-faults" })
        {
            var refusal = Rows.Throws<PmcException>(() =>
                Pmc.StartSampling(first + events, Ignore, Rows.Process with { Breakdown = BreakdownBy.Thread }));
            Check.That(
                refusal.Cause == UnavailableCause.DescriptorLimit && refusal.Message.Contains("ulimit -n", StringComparison.Ordinal),
                refusal);
            Check.Equal(before, Resources.PerfDescriptors);
        }
    }

    [DllImport("libc")]
    private static extern unsafe int setrlimit(int resource, long* limits);

    [DllImport("libc")]
    private static extern int setuid(uint user);
}
