using System.Numerics;
using CsCheck;
using PmcNet.Interop;

namespace PmcNet.Tests.Counting;

/// <summary>What no machine at hand can show, staged through the seam.</summary>
public class ScalingTests
{
    [Fact]
    public void Trying_for_a_value_never_throws()
    {
        Assert.Equal((true, 400), (Measure(group => group.Answer(0, 0, 0).Answer(1000, 250, 100)).TryGetValue(out long value), value));
        Assert.Equal((false, 0), (Measure(group => group.Answer(0, 0, 7).Answer(1000, 0, 9)).TryGetValue(out value), value));
        Assert.False(default(CounterValue).TryGetValue(out _));
    }

    [Fact]
    public void A_group_computes_its_metrics_from_a_region_s_values()
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("{r1,r2}", kernel.Options with { Metrics = "mine = r1 / r2" });
        kernel.Groups[0].Answer(0, 0, 0, 0).Answer(10, 10, 300, 200).Answer(10, 10, 300, 200).Answer(20, 10, 300, 200);

        Assert.Equal(1.5, Assert.Single(group.MetricsOf([.. Region(group), default])).Value);
        Assert.Contains("has no value", group.MetricsOf(Region(group))[0].Reason);
        Assert.Throws<ArgumentException>(() => group.MetricsOf(new CounterValue[1]));
    }

    [Fact]
    public void An_event_that_never_ran_has_no_value()
    {
        CounterValue value = Measure(group => group.Answer(100, 50, 7).Answer(900, 50, 7));
        Assert.Equal((CounterStatus.NotCounted, UnavailableCause.NeverScheduled, 0.0), (value.Status, value.Cause, value.Coverage));
        Assert.Equal(value.Reason, Assert.Throws<PmcException>(() => value.Value).Message);
    }

    [Theory]
    [InlineData("cycles", 0, true)]
    [InlineData("ref-cycles", 0, true)]
    [InlineData("ref-cycles", 75, false)]
    [InlineData("cycles:k", 0, false)]
    [InlineData("cache-misses", 0, false)]
    public void A_counter_that_has_never_moved_although_it_must_is_warned_of(string events, long total, bool warns)
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open(events, kernel.Options);
        kernel.Groups[0].Answer(100, 100, total).Answer(900, 900, total);

        CounterValue value = Region(group)[0];
        Assert.Equal((0, warns), (value.Value, value.Reason?.Contains("event filter") == true));
    }

    [Fact]
    public void Scaling_does_not_overflow()
    {
        const long Trillion = 1_000_000_000_000;
        CounterValue value = Measure(group => group.Answer(0, 0, 0).Answer(Trillion, Trillion / 4, Trillion + 1));
        Assert.Equal((CounterStatus.Scaled, 4 * Trillion + 4, Trillion + 1), (value.Status, value.Value, value.Raw));
    }

    [Fact]
    public void Scaling_is_within_half_an_event_of_the_true_quotient() =>
        Gen.Select(Gen.Long[0, 1L << 50], Gen.Long[1L << 30, 1L << 41], Gen.Long[1, 1L << 41]).Seeded().Sample(
            (raw, running, waited) =>
            {
                CounterValue value = CounterValue.FromDeltas(CounterSource.Hardware, raw, running + waited, running);
                return BigInteger.Abs((BigInteger)value.Value * running - (BigInteger)raw * (running + waited)) * 2 <= running;
            },
            iter: 2000);

    [Fact]
    public void Each_region_is_scaled_by_its_own_times()
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("cycles", kernel.Options);
        kernel.Groups[0].Answer(0, 0, 0).Answer(1000, 250, 100).Answer(1000, 250, 100).Answer(2000, 1250, 500);

        CounterValue first = Region(group)[0], second = Region(group)[0];
        Assert.Equal((CounterStatus.Scaled, 400, 0.25), (first.Status, first.Value, first.Coverage));
        Assert.Equal((CounterStatus.Exact, 400, 1.0, null), (second.Status, second.Value, second.Coverage, second.Reason));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_short_read_spoils_that_region_alone(bool atStart)
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("cycles", kernel.Options);
        StagedEvent leader = kernel.Groups[0];
        _ = atStart ? leader.Send([1, 5]).Answer(9, 9, 9) : leader.Answer(1, 1, 1).Send([1, 5]);
        leader.Answer(10, 10, 10).Answer(20, 20, 35);

        CounterValue spoilt = Region(group)[0];
        Assert.Equal(UnavailableCause.ReadFailed, spoilt.Cause);
        Assert.Contains("16 bytes of 32", spoilt.Reason);
        Assert.Equal(25, Region(group)[0].Value);
    }

    [Theory]
    [InlineData("cycles", 600, 400, CounterStatus.Exact, 800)]
    [InlineData("cycles", 1000, 0, CounterStatus.Exact, 600)]
    [InlineData("cycles", 300, 200, CounterStatus.Scaled, 1600)]
    [InlineData("cpu_core/cycles/", 600, 0, CounterStatus.Scaled, 600)]
    public void Core_types_are_added_and_neither_is_extrapolated(
        string events, long onCore, long onAtom, CounterStatus status, long expected)
    {
        using var kernel = new StagedKernel(("cpu_core", 4, "0-1"), ("cpu_atom", 10, "2-3"));
        using var group = CounterGroup.Open(events, kernel.Options);
        foreach (StagedEvent leader in kernel.Groups)
        {
            bool isCore = leader.Attr.Config >> 32 == 4;
            leader.Answer(0, 0, 0).Answer(1000, isCore ? onCore : onAtom, isCore ? 600 : onAtom > 0 ? 200 : 0);
        }

        CounterValue value = Region(group)[0];
        Assert.Equal((status, expected), (value.Status, value.Value));
    }

    [Fact]
    public void Groups_are_as_large_as_can_really_be_scheduled()
    {
        using var kernel = StagedKernel.WithPmu();
        kernel.FreeCounters = 3;
        using var group = CounterGroup.Open("r1,r2,r3,task-clock,r4,{r5,r6},r7,r8,r9,page-faults", kernel.Options);

        string[] groups =
            [.. kernel.Groups.Select(leader => string.Join(' ', leader.Members.Select(m => $"{m.Attr.Type}:{m.Attr.Config}"))).Order()];
        Assert.Equal(["1:1 1:2", "4:1 4:2 4:3", "4:4 4:7 4:8", "4:5 4:6", "4:9"], groups);
    }

    [Fact]
    public void Hardware_events_default_to_user_mode_and_kernel_events_never_do()
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("r1,r2:k,r3:uk,cs", kernel.Options);

        var excluded = kernel.Groups.SelectMany(leader => leader.Members).OrderByDescending(m => m.Attr.Type)
            .Select(m => m.Attr.Bits & (PerfEventBits.ExcludeUser | PerfEventBits.ExcludeKernel));
        Assert.Equal([PerfEventBits.ExcludeKernel, PerfEventBits.ExcludeUser, PerfEventBits.None, PerfEventBits.None], excluded);
    }

    private static CounterValue Measure(Action<StagedEvent> stage)
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("cycles", kernel.Options);
        stage(kernel.Groups[0]);
        return Region(group)[0];
    }

    private static CounterValue[] Region(CounterGroup group)
    {
        var values = new CounterValue[group.Count];
        group.Start();
        group.Stop(values);
        return values;
    }
}
