using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Tests.Counting;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Scopes;

/// <summary>The server has two sockets of four cores, and CPU n + 8 shares the core of CPU n.</summary>
public sealed class BreakdownTests : IDisposable
{
    private readonly StagedKernel _kernel = new();

    [Theory]
    [InlineData(BreakdownBy.Cpu, 16, "CPU15", 1, 1600)]
    [InlineData(BreakdownBy.Core, 8, "S1-D0-C3", 2, 800 + 1600)]
    [InlineData(BreakdownBy.Cluster, 4, "S1-D0-CLS1", 4, 700 + 800 + 1500 + 1600)]
    [InlineData(BreakdownBy.Cache, 2, "S1-D0-L3-ID1", 8, 2600 + 5800)]
    [InlineData(BreakdownBy.Die, 2, "S1-D0", 8, 2600 + 5800)]
    [InlineData(BreakdownBy.Socket, 2, "S1", 8, 2600 + 5800)]
    [InlineData(BreakdownBy.Node, 2, "N1", 8, 2600 + 5800)]
    public void Rows_follow_the_topology_and_add_up(BreakdownBy by, int count, string lastLabel, int cpus, long lastValue)
    {
        CounterReading reading = Count("cycles", Server(), CountTarget.WholeSystem);
        IReadOnlyList<BreakdownRow> rows = reading.Breakdown(by);

        Assert.Equal((count, lastLabel, cpus, lastValue), (rows.Count, rows[^1].Label, rows[^1].CpuCount, rows[^1].Reading[0].Value));
        Assert.Equal(13_600, reading[0].Value);
        Assert.Equal(13_600, rows.Sum(row => row.Reading[0].Value));
    }

    [Fact]
    public void A_cache_level_can_be_chosen()
    {
        CounterReading reading = Count("cycles", Server(), CountTarget.WholeSystem);
        Assert.Equal("S1-D0-L2-ID7", reading.Breakdown(BreakdownBy.Cache, 2)[^1].Label);
        Assert.Contains("L4", Assert.Throws<InvalidOperationException>(() => reading.Breakdown(BreakdownBy.Cache, 4)).Message);
        Assert.Throws<InvalidOperationException>(() => reading.Breakdown(BreakdownBy.Thread));
    }

    [Fact]
    public void An_uncore_event_is_counted_once_for_each_cpu_of_its_mask()
    {
        CounterReading reading = Count("cycles,power/energy-pkg/", Server(), CountTarget.WholeSystem);
        Assert.Equal(100 + 500, reading[1].Value);
        Assert.Equal([0, 4], reading.Breakdown(BreakdownBy.Cpu).Where(row => row.Covers(1)).Select(row => row.Cpu.Value));
        Assert.All(reading.Breakdown(BreakdownBy.Socket), row => Assert.Equal((8, 1), (row.CpuCountOf(0), row.CpuCountOf(1))));
    }

    [Fact]
    public void A_chosen_cpu_stands_in_for_its_package() =>
        Assert.Equal(600, Count("power/energy-pkg/", Server(), CountTarget.Cpus(5, 6, 7))[0].Value);

    [Fact]
    public void Boxes_and_core_types_can_be_told_apart()
    {
        CounterReading boxes = Count("uncore_imc/cas_count_read/", Server(), CountTarget.WholeSystem);
        Assert.Equal(("uncore_imc_0", 600), boxes.Breakdown(BreakdownBy.Pmu).Select(row => (row.Pmu, row.Reading[0].Value)).First());

        Machine hybrid = DescribedMachine.Named("alderlake");
        CounterReading cycles = Count("cycles", hybrid, CountTarget.WholeSystem);
        Assert.Equal(
            hybrid.Pmus.Where(pmu => pmu.CoreType is not null).Select(pmu => (pmu.Name, pmu.Cpus.Sum(cpu => 100L * (cpu + 1)))).Order(),
            cycles.Breakdown(BreakdownBy.Pmu).Select(row => (row.Pmu, row.Reading[0].Value)));
    }

    [Fact]
    public void A_thread_that_moves_between_core_types_is_not_extrapolated()
    {
        CountTarget thread = CountTarget.Threads(Pmc.CurrentThreadId);
        CounterReading reading = Count("cycles", DescribedMachine.Named("alderlake"), thread, e => e.Answer(0, 0, 0).Answer(1000, 500, 70));
        Assert.Equal((CounterStatus.Exact, 140), (reading[0].Status, reading[0].Value));
        Assert.Equal(
            [("cpu_atom", 70), ("cpu_core", 70)], reading.Breakdown(BreakdownBy.Pmu).Select(row => (row.Pmu, row.Reading[0].Value)));
    }

    [Fact]
    public void Each_cpu_is_scaled_by_its_own_times_and_one_that_never_counted_is_estimated()
    {
        long[] running = [1000, 250, 0];
        CounterValue total =
            Count("cycles", Server(), CountTarget.Cpus(0, 1, 2),
                e => e.Answer(0, 0, 0).Answer(1000, running[e.Target.Cpu], running[e.Target.Cpu] == 0 ? 0 : 100))[0];
        Assert.Equal((CounterStatus.Scaled, (100 + 400) * 3 / 2, 1250 / 3000.0), (total.Status, total.Value, total.Coverage));
    }

    [Fact]
    public void An_interval_is_scaled_by_its_own_times()
    {
        using CountRegion region =
            Start("cycles", Server(), CountTarget.Cpus(0), e => e.Answer(0, 0, 0).Answer(1000, 1000, 9000).Answer(2000, 1500, 9100));
        CounterReading first = region.Read(), all = region.StopCount();
        Assert.Equal(200, all.Since(first)[0].Value);
        Assert.Equal(200, all.Since(first).Breakdown(BreakdownBy.Cpu)[0].Reading[0].Value);
        Assert.Throws<ArgumentException>(() => first.Since(all));
        Assert.Empty(_kernel.Groups);
    }

    [Fact]
    public void One_cpu_that_cannot_be_read_leaves_no_total()
    {
        CounterReading reading = Count(
            "cycles", Server(), CountTarget.Cpus(0, 1), e => _ = e.Target.Cpu == 0 ? e.Answer(0, 0, 0).Answer(1, 1, 7) : e.Answer(0, 0, 0));
        Assert.Equal(UnavailableCause.ReadFailed, reading[0].Cause);
        Assert.Equal([true, false], reading.Breakdown(BreakdownBy.Cpu).Select(row => row.Reading[0].HasValue));
    }

    public void Dispose() => _kernel.Dispose();

    private static Machine Server() => DescribedMachine.Variant("skylake-server", null, [.. Enumerable.Range(0, 16).SelectMany(cpu => new[]
    {
        ("topology/cluster_id", cpu % 4 / 2), ("topology/core_id", cpu % 4), ($"node{cpu % 8 / 4}/cpumap", 0),
        ("cache/index2/level", 2), ("cache/index2/id", cpu % 8), ("cache/index3/level", 3), ("cache/index3/id", cpu % 8 / 4),
    }.Select(file => ($"devices/system/cpu/cpu{cpu}/{file.Item1}", $"{file.Item2}\n")))]);

    /// <summary>Unless told otherwise, CPU n counts 100 × (n + 1).</summary>
    private CounterReading Count(string events, Machine machine, CountTarget target, Action<StagedEvent> answer = null) =>
        Start(events, machine, target, answer ?? (e => e.Answer(0, 0, 0).Answer(1000, 1000, 100 * (e.Target.Cpu + 1)))).StopCount();

    private CountRegion Start(string events, Machine machine, CountTarget target, Action<StagedEvent> answer)
    {
        _kernel.OnEnabled = e => (e.Attr.Bits.HasFlag(PerfEventBits.Pinned) ? probe => probe.Answer(1, 1, 0) : answer)(e);
        var host = new CountingHost(_kernel, machine) { PmuCheck = { HasVerdict = true } };
        return Pmc.StartCount(events, new CountOptions { Host = host, Target = target, Backend = CountBackend.Hardware });
    }
}
