using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Scenarios.Sampling;

internal static class ThresholdSamples
{
    [Scenario]
    public static void TenThousandPagesGiveAHundredSamplesOfAHundred()
    {
        Pmu.RequirePerfEvents();
        long before = Stopwatch.GetTimestamp();
        SampleList rows = Rows.Collect("task-clock,page-faults:ebs=100,duration_time", null, () => GroundTruth.TouchFreshPages(10_000));
        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);
        Check.Equal(100, samples.Length);
        Check.That(samples.All(s => s["page-faults"].Value == 100 && s.Period == 100 && s["task-clock"].Value > 0), rows);
        Check.That(
            samples.All(s => s.ThreadId == Pmc.CurrentThreadId && s.ProcessId == Environment.ProcessId && s.Cpu >= 0 && !s.IsKernelMode));
        Check.That(samples.Zip(samples[1..]).All(pair => pair.Second.Time - pair.First.Time == pair.Second["duration_time"].Value));
        Check.That(samples[0].Time > before && rows[^1].Time < Stopwatch.GetTimestamp());
        Check.Equal(1, samples[1..].DistinctBy(s => s.InstructionPointer).Count());
        Check.Equal((101, SampleKind.Stop, 101L), (rows.Count, rows[^1].Kind, rows[^1].Number));
        Check.Equal((101L, 1L, 0L, 0L), (rows.Summary.Delivered, rows.Summary.Remainders, rows.Summary.Lost, rows.Summary.Throttled));
        Check.Near(10_000, rows.Total("page-faults"), 30);
        Check.Equal(rows.Total("page-faults"), rows.Summary.Totals[0]["page-faults"].Value);
    }

    [Scenario]
    public static void AOnePageRingWrapsAThousandTimesAndLosesNothingInSilence()
    {
        Pmu.RequirePerfEvents();
        long samples = 0, faults = 0, torn = 0, time = 0;
        int thread = Pmc.CurrentThreadId;
        using var session = Pmc.StartSampling("page-faults:ebs=1,minor-faults,major-faults", (in Sample s) =>
        {
            faults += s[0].Value;
            if (s.Kind != SampleKind.Threshold)
                return;

            // The fault that is sampled has not yet been counted as minor or major.
            bool isWhole = s.ThreadId == thread && s.Time >= time && s[0].Value >= 1 && s.CallChain[0] == s.InstructionPointer
                && Math.Abs(s[0].Value - s[1].Value - s[2].Value) <= 1 + s[0].Value / 10;
            (torn, time) = (torn + (isWhole ? 0 : 1), s.Time);
            if (Interlocked.Increment(ref samples) % 5000 == 0)
                Thread.Sleep(5);
        }, new SamplingOptions { BufferSize = 1, CallChains = true });

        // No record is shorter than 128 bytes.
        while (Interlocked.Read(ref samples) < 1000L * Environment.SystemPageSize / 128)
            GroundTruth.TouchFreshPages(1000);
        SamplingSummary done = session.Stop();
        Console.WriteLine($"  {done}");
        Check.Equal(0, torn);
        Check.That(done.Lost > 0 && done.Notes.All(note => !note.Contains("damaged", StringComparison.Ordinal)));
        Check.Equal(faults, samples + done.Lost);
    }

    [Scenario]
    public static void TheProcessHasItsOldAndNewThreads()
    {
        Pmu.RequirePerfEvents();
        using var go = new ManualResetEventSlim();
        int old = 0, young = 0;
        var waiting = new Thread(() =>
        {
            old = Pmc.CurrentThreadId;
            go.Wait();
            GroundTruth.TouchFreshPages(3000);
        });
        waiting.Start();
        SampleList rows = Rows.Once("page-faults:ebs=10,task-clock", Rows.Process, () =>
        {
            go.Set();
            young = Rows.OnThread(() => GroundTruth.TouchFreshPages(5000));
            waiting.Join();
            Thread.Sleep(100);
        });

        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);
        Check.That(samples.All(s => s["page-faults"].Value == 10));
        Check.Near(300, samples.Count(s => s.ThreadId == old), 3 + Environment.ProcessorCount);
        Check.Near(500, samples.Count(s => s.ThreadId == young), 3 + Environment.ProcessorCount);
        Check.Equal(SampleKind.Exit, rows.Last(row => row.ThreadId == old).Kind);
        Check.Near(3000, rows.Where(row => row.ThreadId == old).Total("page-faults"), 20);
        Check.That(rows.Summary.Totals[0]["task-clock"].Value > 0 && rows.Summary.Lost == 0, rows.Summary);
    }

    [Scenario]
    public static void ManyShortThreadsEachStartFromZero()
    {
        Pmu.RequirePerfEvents();
        SampleList rows = Rows.Once("page-faults:ebs=5", Rows.Process, () =>
        {
            for (int i = 0; i < 700; i++)
                Rows.OnThread(() => GroundTruth.TouchFreshPages(20));
        });
        Check.That(rows.OfKind(SampleKind.Threshold) is { Length: > 2000 } samples && samples.All(s => s[0].Value == 5), rows.Summary);
    }

    [Scenario]
    public static void AnOrdinaryUserSamplesTheClockByFrequencyWithCallChains()
    {
        Pmu.RequirePerfEvents();
        Rows.RequireSamplingWithoutPrivilege();
        var options = Rows.Process with { Frequency = 2000, CallChains = true };
        Rows.Once("cpu-clock", options, () => Outer(10));
        Sandbox.BecomeOrdinaryUser();
        SampleList rows = Rows.Once("cpu-clock", options, () => Outer(300));
        SampleRow[] samples = [.. rows.OfKind(SampleKind.Threshold).Where(s => s.ThreadId == Pmc.CurrentThreadId)];
        Check.That(
            samples.Length > 50 && samples.All(s => s.Period == 500_000 && s.CallChain.Span[0] == s.InstructionPointer), rows.Summary);
        if (Kernel.Real.ReadSetting("perf_event_paranoid") == 2)
        {
            Check.That(
                samples.All(s => !s.IsKernelMode && s.KernelFrames == 0)
                    && rows.Summary.Notes.Any(n => n.Contains("user mode only", StringComparison.Ordinal)));
        }

        ulong outer = CodeOf(Outer);
        Check.That(samples.Count(s => s.CallChain.ToArray().Any(frame => frame - outer < 64)) > samples.Length / 2);
    }

    [Scenario]
    public static void AFrequencyGivesEachSampleItsPeriod()
    {
        Pmu.RequirePerfEvents();
        SampleList rows = Rows.Collect("page-faults/freq=2000/", null, () => GroundTruth.TouchFreshPages(50_000));
        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);
        Check.That(samples.DistinctBy(s => s.Period).Count() > 3 && samples.All(s => s.Period > 0), rows);
        Check.Near(50_000, rows.Total("page-faults"), 100);
        Check.That(
            Rows.Throws<PmcException>(() => Pmc.CollectSamples("cpu-clock", new() { Frequency = int.MaxValue })).Message.Contains(
                "max_sample_rate", StringComparison.Ordinal));
    }

    [Scenario]
    public static void ACommandIsSampledFromItsExecWithItsChildrenAndMappings()
    {
        Pmu.RequirePerfEvents();
        List<ProcessChange> changes = [];
        int unmapped = 0, samples = 0;
        HashSet<int?> processes = [];
        SampleRow last = null;
        using var command = new LaunchedCommand("sh", "-c", "ls / >/dev/null; ls / >/dev/null; exit 0");
        using var session = Pmc.StartSampling("page-faults:u:ebs=3", (in Sample s) =>
        {
            SampleRow row = last = s.ToRow();
            if (s.Kind != SampleKind.Threshold)
                return;
            samples++;
            processes.Add(s.ProcessId);
            unmapped += changes.Exists(c => c.Kind == ProcessChangeKind.Mapping && row.InstructionPointer - c.Address < c.Length) ? 0 : 1;
        }, new SamplingOptions { Target = CountTarget.Command(command), OnProcessChange = changes.Add });
        command.Start();
        Check.That(session.Completion.Wait(10_000));

        Check.That(samples > 30 && unmapped == 0 && !processes.Contains(Environment.ProcessId), (samples, unmapped));
        Check.Equal(3, processes.Count);
        Check.Equal("sh ls ls", string.Join(' ', changes.Where(c => c.Kind == ProcessChangeKind.Exec).Select(c => c.Name)));
        Check.Equal(2, changes.Count(c => c.Kind == ProcessChangeKind.Fork && c.ParentProcessId == command.ProcessId));
        Check.That(changes.Exists(c => c.Name.EndsWith("/ls", StringComparison.Ordinal) && c.Inode != 0));
        Check.Equal((SampleKind.Exit, command.ProcessId), (last.Kind, last.ThreadId.Value));
    }

    [Scenario]
    public static void ARunningProcessIsSampledUntilItEnds()
    {
        Pmu.RequirePerfEvents();
        using var child = Process.Start("sh", ["-c", "while :; do :; done"]);
        try
        {
            List<ProcessChange> changes = [];
            using var collector = Pmc.CollectSamples(
                "cpu-clock:u:ebs=1000000", new() { Target = CountTarget.Processes(child.Id), OnProcessChange = changes.Add });
            Thread.Sleep(300);
            child.Kill();
            Check.That(collector.Completion.Wait(10_000));
            SampleList rows = collector.Stop();
            Check.That(rows.Count > 10 && rows.All(row => row.ProcessId == child.Id) && rows[^1].Kind == SampleKind.Exit, rows);
            Check.That(changes.Exists(c => c.Kind == ProcessChangeKind.Mapping && rows[^2].InstructionPointer - c.Address < c.Length));
        }
        finally
        {
            child.Kill();
        }
    }

    [Scenario]
    public static void TheWholeSystemHasKernelFramesAndARemainderForEachCpu()
    {
        Pmu.RequireWholeSystem();
        var options = new SamplingOptions { Target = CountTarget.WholeSystem, CallChains = true, Frequency = 2000 };
        SampleList rows = Rows.Collect("cpu-clock,page-faults", options, () => GroundTruth.TouchFreshPages(50_000));
        SampleRow[] inKernel = [.. rows.Where(s => s.ThreadId == Pmc.CurrentThreadId && s.IsKernelMode)];
        Check.That(inKernel.Length > 5 && inKernel.Any(s => s.CallChain.Length > s.KernelFrames), rows.Summary);
        Check.That(inKernel.All(s => s.KernelFrames > 0 && s.CallChain.ToArray().All(frame => frame < PerfSampling.FirstContext)));
        Check.That(
            inKernel.All(s =>
                (long)s.CallChain.Span[0] < 0 && (s.CallChain.Length == s.KernelFrames || (long)s.CallChain.Span[s.KernelFrames] > 0)));
        Check.That(rows.OfKind(SampleKind.Stop).Select(row => row.Cpu.Value).SequenceEqual(Machine.Current.OnlineCpus));
        Check.That(rows.Total("page-faults") >= 50_000);
    }

    [Scenario]
    public static void SetsTakeTurnsAtTheirSamples()
    {
        Pmu.RequirePerfEvents();
        long seen = 0;
        List<SampleRow> rows = [];
        using var session = Pmc.StartSampling(["page-faults:ebs=100,task-clock", "minor-faults:ebs=50"], (in Sample s) =>
        {
            rows.Add(s.ToRow());
            Interlocked.Increment(ref seen);
        });
        while (Interlocked.Read(ref seen) < 10)
        {
            GroundTruth.TouchFreshPages(10);
            Thread.Sleep(1);
        }

        session.Stop();
        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);
        Check.That(samples.All(s => s[0].Value == (s.SetId == 0 ? 100 : 50) && s.Count == 2 - s.SetId));
        Check.That(samples.Zip(samples[1..]).Count(pair => pair.First.SetId != pair.Second.SetId) >= 3);
        Check.Equal("0 1", string.Join(' ', rows.OfKind(SampleKind.Stop).Select(row => row.SetId).Order()));
    }

    [Scenario(NeedsPmu = true)]
    public static void FiveHundredMillionInstructionsGiveFiftySamples()
    {
        Pmu.Require();
        var options = new SamplingOptions { Backend = CountBackend.Hardware };

        // The total also holds whatever the runtime does on this thread before the stop, such as compiling. That only ever adds.
        SampleList rows = Enumerable.Range(0, 4)
            .Select(_ => Rows.Once("instr:ebs=10000000,cycles,page-faults", options, () => GroundTruth.RunInstructions(500_000_000)))
            .MinBy(run => run.Total("instr"));
        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);

        // The last threshold is at the very end, and a real interrupt may come after the stop.
        Check.Near(50, samples.Length, Pmu.IsEmulated ? 0 : 1);
        Check.Near(10_000_000, samples.Average(s => s["instr"].Value), 100_000);
        Check.That(
            samples.All(s => s["instr"] is { Source: CounterSource.Hardware, Status: CounterStatus.Exact } && s["cycles"].Value > 0
                && s["page-faults"].HasValue), rows);
        Check.Near(500_000_000, rows.Total("instr"), 50_000);
    }

    [Scenario(NeedsPmu = true)]
    public static void HardwareSamplesFollowNewThreadsAndEventsThatDoNotFitSaySo()
    {
        Pmu.Require();
        int thread = 0;
        string many = string.Concat(Enumerable.Repeat(",instr", 40));
        long length = Pmu.AsLongAs(200_000_000);
        SampleList rows = Rows.Collect(
            "cycles:ebs=5000000,instr", Rows.Process, () => thread = Rows.OnThread(() => GroundTruth.RunInstructions(length)));
        Check.That(rows.OfKind(SampleKind.Threshold).Count(s => s.ThreadId == thread) >= 4, rows);
        Check.That(rows.Summary.Totals[0]["instr"].Value is var all && all >= length && all < 1.5 * length, rows);

        SampleRow crowded = Rows.Once("cycles:ebs=5000000" + many, null, () => GroundTruth.RunInstructions(length / 4))[0];
        Check.That(crowded[1].Value > 0 && crowded[40].Cause == UnavailableCause.GroupDoesNotFit);
    }

    /// <summary>Where a method's code starts, past the stub that the runtime hands out for it.</summary>
    internal static unsafe ulong CodeOf(Action<int> method)
    {
        Check.SkipUnless(Platform.IsX64, "Follows x64's stubs.");
        var entry = (byte*)method.Method.MethodHandle.GetFunctionPointer();
        return *(ushort*)entry == 0x25FF ? *(ulong*)(entry + 6 + *(int*)(entry + 2)) : (ulong)entry;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    internal static void Outer(int milliseconds)
    {
        Rows.Spin(milliseconds);
        Rows.Spin(0);
        Rows.Spin(0);
    }
}
