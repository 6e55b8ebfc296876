using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Tests.Counting;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Metrics;

/// <summary>The groups that are opened for Intel's top-down events, on a described Alder Lake.</summary>
public sealed class SlotsGroupTests : IDisposable
{
    private readonly StagedKernel _kernel = new() { FreeCounters = 12 };

    public void Dispose() => _kernel.Dispose();

    [Theory]
    [InlineData("", "cpu_core/tma_retiring", CountModes.Default, "400u 8000u 8200u 8100u 8300u")]
    [InlineData("", "cpu_core/tma_retiring", CountModes.Kernel, "400k 8000k 8200k 8100k 8300k")]
    [InlineData("", "cpu_core/tma_retiring", CountModes.All, "400uk 8000uk 8200uk 8100uk 8300uk")]
    [InlineData("", "x = topdown-mem-bound / slots", CountModes.Default, "400u 8700u")]
    [InlineData("", "x = topdown-mem-bound / slots", CountModes.Kernel, "400k 8700k")]
    [InlineData("", "x = topdown-mem-bound:k / topdown-mem-bound:u", CountModes.Default, "400k 8700k | 400u 8700u")]
    [InlineData("topdown-mem-bound", "x = topdown-fetch-lat / slots", CountModes.Kernel, "400k 8700k 8600k")]
    [InlineData("topdown-mem-bound,topdown-fetch-lat", null, CountModes.Default, "400u 8700u 8600u")]
    [InlineData("topdown-mem-bound,slots", null, CountModes.Kernel, "400k 8700k")]
    [InlineData("topdown-mem-bound,topdown-mem-bound", null, CountModes.Default, "400u 8700u | 400u 8700u")]
    [InlineData("{topdown-mem-bound,cpu_core/event=0xc4/}:k", null, CountModes.Default, "400k 8700k c4k")]
    [InlineData("{topdown-mem-bound,slots}", null, CountModes.Default, "400u 8700u")]
    [InlineData("topdown-retiring", null, CountModes.Default, "400u 8000u | c2u")]
    [InlineData("slots", null, CountModes.Default, "400u")]
    public void One_slots_event_leads_each_group_at_its_members_levels(string events, string? metrics, CountModes modes, string groups)
    {
        GroupLayout layout = Plan(events, metrics, modes);
        Assert.Equal(groups, string.Join(" | ", layout.Groups.Select(group => string.Join(' ', group.Select(Describe)))));
        Assert.All(layout.Refused, Assert.Null);
        Assert.All(layout.Groups.SelectMany(group => group), part => Assert.Null(part.Note));
    }

    [Fact]
    public void A_member_at_other_levels_than_its_leader_is_refused()
    {
        GroupLayout layout = Plan("{slots:u,topdown-mem-bound:k,topdown-fetch-lat:u}", null, CountModes.Default);
        Assert.Equal([null, Reasons.OtherLevelsThanSlots, null], layout.Refused);
    }

    [Fact]
    public void The_leader_is_added_after_the_typed_events_and_only_for_counting()
    {
        EventEncoder encoder = DescribedMachine.Encoder("alderlake");
        Assert.Equal(["topdown-mem-bound", "cs", "cpu_core/slots/"], encoder.Lookup.Resolve("topdown-mem-bound,cs").Events.Select(e => e.Name));
        Assert.Equal("4:8700", encoder.Codes("topdown-mem-bound"));
    }

    private static string Describe(EventPart part) =>
        $"{part.Attr.Config:x}{(part.Attr.Bits.HasFlag(PerfEventBits.ExcludeUser) ? "" : "u")}"
        + (part.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel) ? "" : "k");

    private GroupLayout Plan(string events, string? metrics, CountModes modes)
    {
        var host = new CountingHost(_kernel, DescribedMachine.Named("alderlake")) { PmuCheck = { HasVerdict = true } };
        CountPlan plan = CountingHost.PlanFor(events, new CountOptions { Host = host, Metrics = metrics, Modes = modes });
        return GroupPlanner.Plan(plan.Host, plan.Set.Events, PerfTarget.CallingThread, _ => true);
    }
}
