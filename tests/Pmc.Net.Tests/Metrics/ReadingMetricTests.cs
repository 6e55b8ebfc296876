using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Tests.Counting;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Metrics;

public class ReadingMetricTests
{
    [Fact]
    public void A_region_counts_what_its_metrics_need_and_prints_them()
    {
        Assert.SkipUnless(Platform.IsSupported, "Needs Linux.");
        var options = new CountOptions { Metrics = "pages = page-faults / 1000, cpus_utilised, never = page-faults / (0 * task-clock)" };
        Region();
        CounterReading reading = Region();

        Assert.Equal(["faults", "task-clock", "duration_time"], reading.Events.Select(e => e.Name));
        Assert.Equal(2, reading.Metric("Pages").Value, 0.02);
        Assert.Equal((double)reading["task-clock"].Value / reading["duration_time"].Value, reading.Metric("cpus_utilised").Value, 1e-12);

        // One thread cannot use more than one CPU, and each page fault costs it at least 50 ns.
        Assert.InRange(reading["task-clock"].Value, 2000 * 50, reading["duration_time"].Value * 1.01);
        Assert.Matches(@"2\.0\d\d pages\n.* cpus_utilized +CPUs utilized\n +<no value> never +\[\d\]", reading.ToString());
        Assert.Contains("The divisor (0 * task-clock) is 0.", reading.ToString());
        Assert.Contains("pages, cpus_utilized", Assert.Throws<KeyNotFoundException>(() => reading.Metric("ipc")).Message);

        CounterReading Region()
        {
            using var region = Pmc.StartCount("faults", options);
            Scenarios.GroundTruth.TouchFreshPages(2000);
            return region.StopCount();
        }
    }

    [Fact]
    public void Metrics_that_the_machine_lacks_need_no_event_at_all()
    {
        using var kernel = new StagedKernel();
        using var region = Pmc.StartCount("", kernel.Options with { Metrics = "TopdownL1" });
        CounterReading reading = region.StopCount();
        Assert.Empty(reading);
        Assert.Matches(@"(?s)<no value> tma_retiring +\[1\].*\[1\] Top-down needs", reading.ToString());
    }

    [Fact]
    public void A_metrics_events_are_opened_as_one_group_and_scaled_counts_make_an_estimate()
    {
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("", kernel.Options with { Metrics = "ipc" });
        Assert.Equal([1UL, 0UL], Assert.Single(kernel.Groups).Members.Select(member => member.Attr.Config));

        CounterReading reading = Reading("", "ipc", CounterValue.FromDeltas(CounterSource.Hardware, 300, 100, 50), Exact(200));
        Assert.Equal((3, true), (reading.Metric("ipc").Value, reading.Metric("ipc").IsEstimate));
        Assert.Contains("3.000 ipc  insn per cycle  (from scaled counts)", reading.ToString());
    }

    [Fact]
    public void An_input_that_is_missing_or_perturbed_leaves_no_value()
    {
        Assert.Contains("'cycles' was perturbed", Reading("", "ipc", Exact(1), Exact(1).AsPerturbed()).Metrics[0].Reason);
        Assert.Contains("'instr' has no value. The event never",
            Reading("instr", "ipc", CounterValue.FromDeltas(CounterSource.Hardware, 0, 9, 0), Exact(1)).Metrics[0].Reason);
    }

    [Fact]
    public void Figures_beside_values_come_from_events_that_count_at_the_same_levels()
    {
        CounterReading reading = Reading(
            "instr,instructions:k,cycles:k,r3c,llc_misses,branch-misses:k,task-clock", null,
                [.. new long[] { 8000, 300, 600, 2000, 16, 3, 500 }.Select(Exact)]);
        Assert.Equal(
            ["ipc = 4 insn per cycle", "ipc = 0.5 insn per cycle", null, "ghz = 4 GHz", "cache_mpki = 2 per 1000 insn",
                "branch_mpki = 10 per 1000 insn", "cpus_utilized = 0.5 CPUs utilized"],
            Enumerable.Range(0, reading.Count).Select(i => reading.DerivedFigure(i)?.ToString()));
        Assert.Empty(reading.Metrics);
    }

    [Fact]
    public void The_events_directory_comes_from_the_option_or_the_environment()
    {
        using var tables = new TemporaryDirectory();
        tables.Write("mapfile.csv", "GenuineIntel-6-97,v1,mine,core");
        tables.Write("mine/core.json", """[{ "EventName": "made.up", "EventCode": "0x77" }]""");
        using var kernel = StagedKernel.WithPmu();
        using var group = CounterGroup.Open("made.up", kernel.Options with { EventsDirectory = tables.Path });
        Assert.Equal(0x77UL, Assert.Single(kernel.Groups).Attr.Config);

        tables.Write("mapfile.csv", $"{Machine.Current.CpuId},v1,mine,core");
        ScenarioTests.Expect(ScenarioTests.Run("EncodedCounts.KnowsAMadeUpEvent", ("PMC_EVENTS_DIR", tables.Path)));
    }

    private static CounterValue Exact(long count) => CounterValue.Exact(CounterSource.Hardware, count);

    private static CounterReading Reading(string events, string metrics, params CounterValue[] values)
    {
        var host = new CountingHost(Kernel.Real, DescribedMachine.Named("skylake-server"));
        return new CounterReading(CountingHost.PlanFor(events, new CountOptions { Host = host, Metrics = metrics }), values, 1000);
    }
}
