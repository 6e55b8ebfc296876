using PmcNet.Interop;

namespace PmcNet.Tests.Scopes;

public class ModesTests
{
    [Theory]
    [InlineData(CountModes.User, true, false)]
    [InlineData(CountModes.Kernel, false, true)]
    [InlineData(CountModes.All, true, true)]
    [InlineData(CountModes.Default, true, false)]
    public void Modes_reach_typed_events_and_those_of_metrics_but_not_those_with_a_modifier(CountModes modes, bool user, bool kernel)
    {
        var plan = PmcNet.Counting.CountingHost.PlanFor("branches,branch-misses:k", new CountOptions { Modes = modes, Metrics = "ipc" });
        var counted = plan.Set.Events.Select(e => PmcNet.Perf.EventPart.Of(0, e, e.Parts[0]).Attr.Bits)
            .Select(bits => (!bits.HasFlag(PerfEventBits.ExcludeUser), !bits.HasFlag(PerfEventBits.ExcludeKernel)));
        Assert.Equal([(user, kernel), (false, true), (user, kernel), (user, kernel)], counted);
    }
}
