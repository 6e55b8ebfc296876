using PmcNet.Interop;
using PmcNet.Sampling;
using PmcNet.Tests.Counting;

namespace PmcNet.Tests.Sampling;

public class SamplingRequestTests
{
    [Fact]
    public void A_period_samples_by_the_first_event_unless_the_set_has_a_threshold()
    {
        var plan = new SamplingPlan(["page-faults,cs", "cs,page-faults:ebs=7"], new SamplingOptions { Period = 100 });
        Assert.Equal([(0, 100), (1, 7)], plan.Sets.Select(set => (set.Trigger, set.Period)));
        Assert.Throws<ArgumentException>(() => new SamplingPlan(["cs"], new SamplingOptions { Period = 1, Frequency = 1 }));
        Assert.Throws<ArgumentOutOfRangeException>(() => new SamplingOptions { Period = -1 });
    }

    [Theory]
    [InlineData(CountModes.User, 10)]
    [InlineData(CountModes.Kernel, 0)]
    public void The_period_and_the_modes_reach_the_kernel(CountModes modes, int expected)
    {
        Assert.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        Scenarios.GroundTruth.TouchFreshPages(1);
        using SampleCollector sampling = Pmc.CollectSamples("page-faults", new SamplingOptions { Period = 1000, Modes = modes });
        Scenarios.GroundTruth.TouchFreshPages(10_000);
        Assert.Equal(expected, sampling.Stop().Count(row => row is { Kind: SampleKind.Threshold, Period: 1000 }));
    }

    [Fact]
    public void Contradictions_are_named()
    {
        Refused<EventSyntaxException>("Only one event", ["page-faults:ebs=1,task-clock/freq=10/"]);
        Refused<EventSyntaxException>("only read", ["duration_time"], new() { Frequency = 10 });
        Refused<ArgumentException>("to all or to none", ["page-faults:ebs=1", "task-clock"]);
        Refused<ArgumentException>("from 1 to 64", []);
        Refused<ArgumentException>("from 1 to 64", [.. Enumerable.Repeat("task-clock", 65)]);
        Refused<ArgumentException>("async flow", ["task-clock"], new() { Scope = CountScope.AsyncFlow });
        Refused<ArgumentException>("event-based", ["task-clock"], new() { CallChains = true });
        Refused<ArgumentException>("broken down by Cpu", ["task-clock"], new() { Breakdown = BreakdownBy.Cpu });
        Refused<ArgumentException>("Set only one", ["task-clock"], new() { Scope = CountScope.Process, Target = CountTarget.WholeSystem });
    }

    [Fact]
    public void Options_out_of_range_are_refused() => Assert.All<Func<SamplingOptions>>(
        [
            () => new() { Interval = TimeSpan.FromMilliseconds(0.9) }, () => new() { Duration = TimeSpan.MaxValue },
            () => new() { Frequency = -1 },
            () => new() { BufferSize = 0 }, () => new() { Capacity = 0 }, () => new() { MaxSamples = 0 },
            () => new() { Breakdown = BreakdownBy.Die },
        ],
        make => Assert.Throws<ArgumentOutOfRangeException>(make));

    [Theory]
    [InlineData("task-clock")]
    [InlineData("task-clock:ebs=100000")]
    public void A_target_that_does_not_exist_is_named(string events)
    {
        Assert.SkipUnless(Platform.IsSupported, "Needs Linux.");
        Refused<PmcException>("no process", [events], new() { Target = CountTarget.Processes(int.MaxValue) });
    }

    [Fact]
    public void Another_system_is_named()
    {
        using var kernel = new StagedKernel { IsLinux = false };
        Refused<PmcException>("need Linux", ["task-clock"], new() { Counting = kernel.Options });
    }

    [Fact]
    public void The_trigger_leads_a_pinned_group_and_what_does_not_fit_says_so()
    {
        using StagedKernel kernel = StagedKernel.WithPmu();
        kernel.FreeCounters = 2;
        ThresholdLayout layout = Layout(kernel, "cycles,page-faults,branches,instructions/period=1000/pp");
        var group = Assert.Single(layout.Groups);
        Assert.Equal([3, 0, 1], group.Select(part => part.Index));
        Assert.Equal(UnavailableCause.GroupDoesNotFit, layout.Missing[2].Cause);

        PerfEventAttr leader = layout.AttributesOf(group, default, PerfEventBits.None, wakesAtOnce: false, pins: true)[0];
        Assert.Equal(
            (1000UL, true, 2UL),
            (leader.SamplePeriod, leader.Bits.HasFlag(PerfEventBits.Pinned), (ulong)leader.Bits >> PerfSampling.PreciseShift & 3));
    }

    [Fact]
    public void Each_core_type_has_a_group_with_the_software_events()
    {
        using var kernel = new StagedKernel(("cpu_core", 4, "0-1"), ("cpu_atom", 8, "2-3"));
        ThresholdLayout layout = Layout(kernel, "task-clock,instructions:ebs=1000,cycles");
        Assert.Equal(["1 2 0", "1 2 0"], layout.Groups.Select(group => string.Join(' ', group.Select(part => part.Index))));
        Assert.NotEqual(layout.Groups[0][0].Attr.Config, layout.Groups[1][0].Attr.Config);
    }

    private static ThresholdLayout Layout(StagedKernel kernel, string events) =>
        new(new SamplingPlan([events], new SamplingOptions { Counting = kernel.Options }).Sets[0], PerfTarget.CallingThread);

    private static void Refused<T>(string words, string[] sets, SamplingOptions options = null)
        where T : Exception => Assert.Contains(words, Assert.Throws<T>(() => Pmc.CollectSamples(sets, options)).Message);
}
