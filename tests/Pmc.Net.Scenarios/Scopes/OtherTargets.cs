using System.Diagnostics;
using System.Globalization;

namespace PmcNet.Scenarios;

internal static class OtherTargets
{
    private const string TwentyChildren = "for i in 1 2 3 4 5 6 7 8 9 10; do /bin/true; /bin/true; done";

    [Scenario]
    public static void ACommandIsCountedFromItsExecWithOrWithoutItsChildren()
    {
        Pmu.RequirePerfEvents();
        long one = Run(true, "true")[0].Value, family = Run(true, "sh", "-c", TwentyChildren)[0].Value;
        Check.That(one is > 10 and < 200, one);
        Check.That(family > 20 * one * 0.9, family);
        Check.Near(one, Run(false, "true")[0].Value, 10);
        Check.That(Run(false, "sh", "-c", TwentyChildren)[0].Value is var alone && alone > one && alone < family - 18 * one, alone);
    }

    [Scenario]
    public static void ACommandCanStartPausedAndBeAttachedToLater()
    {
        Pmu.RequirePerfEvents();
        using var command = new LaunchedCommand("sleep", "20");
        var options = new CountOptions { Target = CountTarget.Command(command) };
        using CountRegion whole = Pmc.StartCount("page-faults,user_time", options), paused = Pmc.StartCount("page-faults", options);
        Check.Equal(UnavailableCause.NoSuchTarget, whole.Read()[0].Cause);
        paused.Pause();
        command.Start();
        Check.That(Resources.Eventually(() => File.ReadAllText($"/proc/{command.ProcessId}/stat").Contains("(sleep) S")));
        Thread.Sleep(50);
        paused.Resume();
        using var byId = Pmc.StartCount("page-faults,cs", new CountOptions { Target = CountTarget.Processes(command.ProcessId) });
        Check.That(whole.Read()[0].Value > 10);
        Check.That(command.Signal(15) && command.WaitForExit() is { Signal: 15, ExitCode: 143 } && !command.Signal(15));

        Check.That(paused.StopCount()[0].Value < 5 && byId.StopCount()[0].Value < 5);
        Check.Equal(command.WaitForExit().UserTime.Ticks * 100, whole.StopCount()["user_time"].Value);
        Check.Equal($"sleep-{command.ProcessId}", whole.StopCount().Breakdown(BreakdownBy.Thread).Single().Label);
        Check.Equal("sleep", byId.StopCount().Breakdown(BreakdownBy.Thread).Single().ThreadName);
    }

    [Scenario]
    public static void ACommandThatNeverStartsLeavesNothingBehind()
    {
        Pmu.RequirePerfEvents();
        int before = Resources.PerfDescriptors;
        foreach (bool inherit in new[] { true, false })
        {
            using var command = new LaunchedCommand("sleep", "20");
            using var region =
                Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Command(command) with { Inherit = inherit } });
        }

        // A launcher ends only once it has reaped its child.
        Check.That(Resources.Eventually(() => !Machines.ProcFiles.ThreadsOf(Environment.ProcessId)
            .Any(id => Machines.ProcFiles.ThreadName(id)?.StartsWith("pmc-run", StringComparison.Ordinal) == true)));
        Check.Equal(before, Resources.PerfDescriptors);
    }

    [Scenario]
    public static void OneThreadIsCountedByItsId()
    {
        Pmu.RequirePerfEvents();
        using var step = new Barrier(2);
        int id = 0;
        Thread thread = ProcessScope.Started(() =>
        {
            id = Pmc.CurrentThreadId;
            step.SignalAndWait();
            step.SignalAndWait();
            GroundTruth.TouchFreshPages(5000);
            ProcessScope.Started(() => GroundTruth.TouchFreshPages(5000)).Join();
        });
        GroundTruth.TouchFreshPages(1);
        step.SignalAndWait();
        using var family = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Threads(id) });
        using var alone = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Threads(id) with { Inherit = false } });
        step.SignalAndWait();
        GroundTruth.TouchFreshPages(5000);
        thread.Join();
        Check.Near(10_000, family.StopCount()[0].Value, 200);
        Check.Near(5000, alone.StopCount()[0].Value, 100);
    }

    [Scenario]
    public static void SystemWideTaskClockAgreesWithPerf()
    {
        Pmu.RequireWholeSystem();
        Check.SkipUnless(File.Exists("/usr/bin/perf"), "perf is not installed.");
        var start =
            new ProcessStartInfo("/usr/bin/perf", "stat -a -x, -e task-clock,duration_time sleep 1") { RedirectStandardError = true };
        start.Environment["LC_ALL"] = "C";
        using var perf = Process.Start(start);
        using var region = Pmc.StartCount("task-clock", new CountOptions { Target = CountTarget.WholeSystem });
        string[] lines = perf.StandardError.ReadToEnd().Split('\n');
        CounterReading reading = region.StopCount();
        perf.WaitForExit();
        Check.SkipUnless(perf.ExitCode == 0, string.Join(' ', lines));

        // The two runs differ in length, so each is taken per second of its own.
        double Field(string name) => double.Parse(lines.First(line => line.Contains(name)).Split(',')[0], CultureInfo.InvariantCulture);
        double theirs = Field("task-clock") * 1e6 / Field("duration_time");
        Check.Near(theirs, reading[0].Value / reading.Elapsed.TotalNanoseconds, theirs * 0.02);
        Check.Equal(reading[0].Value, reading.Breakdown(BreakdownBy.Core).Sum(row => row.Reading[0].Value));
    }

    [Scenario]
    public static void ABoundCommandShowsOnItsCpuAndInItsCgroup()
    {
        Pmu.RequireWholeSystem();
        int cpu = Thread.GetCurrentProcessorId();
        using var command = new LaunchedCommand("sh", "-c", TwentyChildren) { Cpus = [cpu] };
        using var own = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Command(command) });
        using var onCpu = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Cpus(cpu) });
        Check.SkipUnless(File.ReadAllText("/proc/self/mounts").Contains("cgroup2"), "No unified cgroup hierarchy is mounted.");
        using var inCgroup = Pmc.StartCount("page-faults", new CountOptions { Target = CountTarget.Cgroups("/") });
        command.Start();
        command.WaitForExit();

        long faults = own.StopCount()[0].Value;
        Check.That(faults > 500 && onCpu.StopCount()[0].Value >= faults, onCpu.StopCount());
        BreakdownRow row = inCgroup.StopCount().Breakdown(BreakdownBy.Cgroup | BreakdownBy.Cpu).Single(row => row.Cpu == cpu);
        Check.That(row.Cgroup == "/" && row.Reading[0].Value >= faults, row);
    }

    [Scenario(NeedsPmu = true)]
    public static void AWholeCpuAndAChildCountInstructions()
    {
        Pmu.Require();
        Pmu.RequireWholeSystem();
        using var system = Pmc.StartCount("instr", new CountOptions { Target = CountTarget.WholeSystem });
        GroundTruth.RunInstructions(500_000_000);
        long all = system.StopCount()[0].Value;
        Check.That(all >= 500_000_000 && (!Pmu.IsEmulated || all < 550_000_000), all);

        using var command = new LaunchedCommand("sh", "-c", "exit 3");
        using var child = Pmc.StartCount("instr", new CountOptions { Target = CountTarget.Command(command) });
        command.Start();
        GroundTruth.RunInstructions(100_000_000);
        Check.Equal(3, command.WaitForExit().ExitCode);
        Check.That(child.StopCount()[0] is { Status: CounterStatus.Exact, Value: > 1000 and < 5_000_000 }, child.StopCount());
    }

    private static CounterReading Run(bool inherit, string program, params string[] arguments)
    {
        using var command = new LaunchedCommand(program, arguments);
        using var region =
            Pmc.StartCount("page-faults,task-clock", new CountOptions { Target = CountTarget.Command(command) with { Inherit = inherit } });
        command.Start();
        Check.Equal(0, command.WaitForExit().ExitCode);
        return region.StopCount();
    }
}
