using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>The same ground truth under each kind of restriction.</summary>
internal static class KernelCounts
{
    [Scenario]
    public static void AsStarted() => CountsAreTrue();

    [Scenario]
    public static void AsOrdinaryUser()
    {
        Sandbox.BecomeOrdinaryUser();
        CounterReading reading = CountsAreTrue();
        if (Kernel.Real.ReadSetting("perf_event_paranoid") == 2 && !Kernel.Real.IsOpenFiltered())
        {
            Check.That(reading["cs"].Reason.Contains("getrusage") && reading["cs"].Reason.Contains("perf_event_paranoid is 2"), reading);
            using var region = Pmc.StartCount("migrations");
            Check.That(region.StopCount()[0] is { Cause: UnavailableCause.PermissionDenied, Errno: Errno.EACCES }, region.StopCount());
        }
    }

    [Scenario]
    public static void UnderSeccomp()
    {
        Sandbox.Refuse(Errno.EPERM, Sandbox.PerfEventOpen);
        CounterReading reading = CountsAreTrue();
        Check.That(reading.All(value => value.Reason.Contains("seccomp")), reading);
        using var region = Pmc.StartCount("migrations,cycles");
        Check.That(region.StopCount().All(value => value is { Cause: UnavailableCause.Seccomp, Errno: Errno.EPERM }), region.StopCount());
        Check.That(Pmc.Diagnose().ToString().Contains("--cap-add"), Pmc.Diagnose());
    }

    [Scenario]
    public static void UnderAFilterInstalledAfterFirstUse()
    {
        CountsAreTrue();
        Sandbox.Refuse(Errno.ENOSYS, Sandbox.PerfEventOpen);
        CounterReading reading = Task.Factory.StartNew(CountsAreTrue, TaskCreationOptions.LongRunning).Result;
        Check.That(reading.All(value => value.Reason.Contains("seccomp")), reading);
    }

    [Scenario]
    public static void WhereGetrusageLeavesItsCountsAtZero()
    {
        // As in gVisor: there is no perf_event_open, and getrusage succeeds and fills nothing in.
        Sandbox.Refuse(Errno.ENODEV, Sandbox.PerfEventOpen);
        Sandbox.Refuse(errno: 0, Platform.IsX64 ? 98 : 165);
        foreach (CountScope scope in Enum.GetValues<CountScope>())
        {
            using var region = Pmc.StartCount("task-clock,page-faults,major-faults,cs", new CountOptions { Scope = scope });
            GroundTruth.TouchFreshPages(100);
            CounterReading reading = region.StopCount();
            Check.That(reading[0].Value > 0 && reading.Skip(1).All(value => !value.HasValue && value.Reason.Contains("gVisor")), reading);
        }
    }

    [Scenario]
    public static void OutOfDescriptorsAndThenNot()
    {
        Pmu.RequirePerfEvents();
        Pmc.StartCount("emulation-faults:u,cycles", Pmu.Hardware).StopCount().ToString();
        long limit = Sandbox.LimitDescriptors(0);
        CounterValue starved = Pmc.StartCount("alignment-faults:u").StopCount()[0];
        Sandbox.LimitDescriptors(limit);

        Check.That(
            starved is { Cause: UnavailableCause.DescriptorLimit, Errno: Errno.EMFILE } && starved.Reason.Contains("ulimit -n"), starved);
        Check.Equal(CounterStatus.Exact, Pmc.StartCount("alignment-faults:u").StopCount()[0].Status);
    }

    [Scenario(Explicit = true)]
    public static void PrintsDefaultBackend() => Console.WriteLine(new CountOptions().Backend);

    private static CounterReading CountsAreTrue()
    {
        const string Events = "page-faults,cs,task-clock";
        static CounterReading Count(Action work)
        {
            using var region = Pmc.StartCount(Events);
            work();
            return region.StopCount();
        }

        static CounterReading Touch(int pages) => Count(() => GroundTruth.TouchFreshPages(pages));
        Touch(1);
        Check.Near(1000, Enumerable.Range(0, 3).Min(_ => Touch(1000)["page-faults"].Value), 0);

        CounterReading sleeps = Count(() =>
        {
            for (int i = 0; i < 100; i++)
                Thread.Sleep(1);
        });
        Check.Near(107, sleeps["cs"].Value, 10);
        Check.That(sleeps["task-clock"].Value > 0 && sleeps["task-clock"].Value < sleeps.Elapsed.TotalNanoseconds / 2, sleeps);
        Check.That(sleeps.All(value => value is { Status: CounterStatus.Exact, Source: CounterSource.Kernel, Coverage: 1 }), sleeps);
        return sleeps;
    }
}
