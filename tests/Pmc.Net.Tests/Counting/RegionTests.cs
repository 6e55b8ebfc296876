using System.Globalization;
using PmcNet.Scenarios;

namespace PmcNet.Tests.Counting;

/// <summary>Regions on the real kernel, with fresh pages as the ground truth.</summary>
public class RegionTests
{
    // The JIT and the allocator take a few faults of their own.
    private const int Slack = 300;

    public RegionTests() => Assert.SkipUnless(OperatingSystem.IsLinux(), "Needs Linux.");

    [Fact]
    public void Regions_nest_and_overlap()
    {
        using var first = Pmc.StartCount("page-faults");
        GroundTruth.TouchFreshPages(1000);
        using var second = Pmc.StartCount("page-faults");
        GroundTruth.TouchFreshPages(2000);
        using (var inner = Pmc.StartCount("task-clock,faults"))
        {
            GroundTruth.TouchFreshPages(4000);
            AssertFaults(4000, inner.StopCount()["faults"]);
        }

        CounterValue firstCount = first.StopCount()[0];
        GroundTruth.TouchFreshPages(8000);
        AssertFaults(14000, second.StopCount()[0]);
        AssertFaults(7000, firstCount);
    }

    [Fact]
    public void Pauses_are_left_out_and_reading_goes_on()
    {
        using var region = Pmc.StartCount("page-faults,duration_time");
        GroundTruth.TouchFreshPages(1000);
        CounterReading early = region.Read();
        GroundTruth.TouchFreshPages(1000);
        region.Pause();
        region.Pause();
        var pause = System.Diagnostics.Stopwatch.StartNew();
        GroundTruth.TouchFreshPages(5000);
        CounterReading paused = region.Read();
        Thread.Sleep(20);
        Assert.Equal((paused.Elapsed, paused[1].Value), (region.Read().Elapsed, region.Read()[1].Value));
        region.Resume();
        region.Resume();
        GroundTruth.TouchFreshPages(1000);
        CounterReading last = region.StopCount();

        AssertFaults(1000, early[0]);
        AssertFaults(2000, paused[0]);
        AssertFaults(3000, last[0]);
        Assert.InRange(last.Elapsed - paused.Elapsed, TimeSpan.Zero, pause.Elapsed - TimeSpan.FromMilliseconds(19));
    }

    [Fact]
    public void Stopping_is_idempotent_and_survives_disposal()
    {
        var region = Pmc.StartCount("page-faults");
        GroundTruth.TouchFreshPages(1000);
        region.Dispose();
        GroundTruth.TouchFreshPages(1000);
        region.Dispose();
        region.Pause();

        AssertFaults(1000, region.StopCount()[0]);
        Assert.Same(region.StopCount(), region.Read());
        Assert.Throws<InvalidOperationException>(region.Resume);
    }

    [Fact]
    public void A_stop_on_another_thread_gives_no_value()
    {
        using var region = Pmc.StartCount("page-faults,task-clock");
        Assert.All(OnAnotherThread(region.StopCount), value =>
        {
            Assert.Equal(UnavailableCause.WrongThread, value.Cause);
            Assert.Contains("await", value.Reason);
        });
        Assert.True(Pmc.StartCount("page-faults,task-clock").StopCount()[0].HasValue);
    }

    [Fact]
    public void A_look_from_another_thread_does_not_spoil_the_region()
    {
        using var region = Pmc.StartCount("page-faults");
        GroundTruth.TouchFreshPages(1000);
        Assert.Equal(UnavailableCause.WrongThread, OnAnotherThread(region.Read)[0].Cause);
        AssertFaults(1000, region.StopCount()[0]);
    }

    [Fact]
    public void A_kernel_only_event_in_user_mode_is_not_a_zero() =>
        Assert.Contains("always read 0", Pmc.StartCount("cs:u").StopCount()[0].Reason);

    [Fact]
    public void Values_are_found_as_typed_and_a_wrong_name_lists_the_right_ones()
    {
        CounterReading reading = Pmc.StartCount("faults, task-clock").StopCount();

        Assert.Equal(["faults", "task-clock"], reading.Events.Select(counter => counter.Name));
        Assert.Equal(["", "ns"], reading.Events.Select(counter => counter.Unit));
        Assert.Equal(reading[1], reading["Task-Clock"]);
        Assert.Equal(reading[0], reading["page-faults"]);
        Assert.Contains("faults, task-clock", Assert.Throws<KeyNotFoundException>(() => reading["cycles"]).Message);
        Assert.Throws<ArgumentOutOfRangeException>(() => reading[2]);
    }

    [Fact]
    public void Bad_input_throws()
    {
        Assert.Contains("cycles", Assert.Throws<EventSyntaxException>(() => Pmc.StartCount("instr,cycels")).Suggestions);
        Assert.Throws<ArgumentNullException>(() => Pmc.StartCount(null));
        Assert.Throws<ArgumentOutOfRangeException>(() => new CountOptions { Scope = (CountScope)9 });
        Assert.Throws<PmcException>(() => default(CounterValue).Value);
    }

    [Theory]
    [InlineData(" Hardware ", 0, "Hardware")]
    [InlineData("instrumented", 0, "Instrumented")]
    [InlineData("", 0, "Auto")]
    [InlineData("fast", 1, "PMC_BACKEND is 'fast'")]
    public void The_environment_sets_the_default_backend(string value, int status, string output)
    {
        ChildResult result = ScenarioTests.Run("KernelCounts.PrintsDefaultBackend", ("PMC_BACKEND", value));
        Assert.Equal(status, result.ExitCode);
        Assert.Contains(output, result.Output);
    }

    [Fact]
    public void A_reading_prints_the_same_table_in_any_locale()
    {
        var plan =
            PmcNet.Counting.CountingHost.PlanFor("instr,cycles,task-clock,branches,branch-misses,cache-misses", CountOptions.Default);
        var reading = new CounterReading(
            plan,
            [
                CounterValue.Exact(CounterSource.Hardware, 5_000_000), CounterValue.Exact(CounterSource.Hardware, 2_000_000),
                CounterValue.Exact(CounterSource.Kernel, 1_000_000), CounterValue.FromDeltas(CounterSource.Hardware, 500, 100, 50),
                CounterValue.Exact(CounterSource.Hardware, 25), CounterValue.FromDeltas(CounterSource.Hardware, 0, 100, 0),
            ],
            1_500_000);
        CultureInfo.CurrentCulture = new CultureInfo("") { NumberFormat = { NumberDecimalSeparator = ",", NumberGroupSeparator = "." } };
        string table = reading.ToString();
        CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;

        Assert.Matches(@"5,000,000 +instr +# +2\.50 +insn per cycle", table);
        Assert.Matches(@"2,000,000 +cycles +# +2\.00+ +GHz", table);
        Assert.Matches(@"1\.000 msec task-clock", table);
        Assert.Matches(@"1,000 +branches .*\(scaled from 50\.00%\) \[1\]", table);
        Assert.Matches(@"25 +branch-misses +# +2\.50 ?%", table);
        Assert.Matches(@"<not counted> +cache-misses +\[2\]", table);
        Assert.Contains("0.001500000 seconds elapsed", table);
        Assert.Contains("[2] The event never got a counter", table);
    }

    internal static T OnAnotherThread<T>(Func<T> action) =>
        Task.Factory.StartNew(action, TaskCreationOptions.LongRunning).GetAwaiter().GetResult();

    internal static void AssertFaults(long expected, CounterValue value) => Assert.InRange(value.Value, expected, expected + Slack);
}
