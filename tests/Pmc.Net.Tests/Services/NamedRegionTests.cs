using System.Diagnostics.Metrics;
using CsCheck;
using PmcNet.Counting;
using PmcNet.Services;

namespace PmcNet.Tests.Services;

public class NamedRegionTests
{
    // An array of 1,000 bytes takes 1,024 on the heap, which makes a ground truth for every system.
    private static NamedRegionOptions Bytes => new() { Events = "allocated_bytes", MeterName = null };

    [Fact]
    public void Calls_from_many_threads_add_up()
    {
        using var regions = new NamedRegions(Bytes);
        Parallel.For(0, 10_000, new ParallelOptions { MaxDegreeOfParallelism = 8 }, i => Allocate(regions, "work", 1000 + i % 100 * 8));
        RegionSummary work = Assert.Single(regions.Summarize());
        EventSummary bytes = work["allocated_bytes"];

        Assert.Equal((10_000, 10_000, 0, 1024), (work.Calls, bytes.Count, bytes.Missed, bytes.Minimum));
        Assert.InRange(bytes.Mean.Value, 1420, 1440);
        Assert.InRange(bytes.Percentile(50).Value, 1416 * 0.968, 1416 * 1.032);
    }

    [Fact]
    public void Percentiles_are_within_their_stated_error() =>
        Gen.Select(Gen.Long[0, long.MaxValue], Gen.Int[0, 62], (value, shift) => value >> shift).Array[1, 200].Seeded().Sample(
        values =>
        {
            var tally = new RegionTally("", CountingHost.PlanFor("cs", CountOptions.Default));
            Array.ForEach(values, value => tally.Add(0, [CounterValue.Exact(default, value)]));
            EventSummary summary = tally.Summarize(0);
            Array.Sort(values);
            foreach (int percent in new[] { 0, 10, 50, 99, 100 })
            {
                long exact = values[Math.Max((percent * values.Length + 99) / 100 - 1, 0)];
                Assert.True(Math.Abs(summary.Percentile(percent).Value - exact) <= exact / 32);
            }

            Assert.Equal((values[0], values[^1]), (summary.Minimum, summary.Maximum));
        });

    [Fact]
    public void One_call_in_n_is_measured()
    {
        using var regions = new NamedRegions(new() { Events = "allocated_bytes", MeasureEvery = 10 });
        for (int i = 0; i < 1000; i++)
            Allocate(regions, "work", 1000);
        Assert.Equal((1000, 100), regions.Summarize().Select(region => (region.Calls, region.Events[0].Count)).Single());
    }

    [Fact]
    public void Names_past_the_limit_are_folded()
    {
        using var regions = new NamedRegions(new() { Events = "allocated_bytes", MaxRegions = 2 });
        foreach (string name in new[] { new string('x', 257), "a", "b", "c", "d", "a" })
            regions.Measure(name).Dispose();
        Assert.Equal([("(other)", 3), ("a", 2), ("b", 1)], regions.Summarize().Select(region => (region.Name, region.Calls)));
    }

    [Fact]
    public void Nested_calls_allocate_nothing_and_a_stale_copy_does_nothing()
    {
        using var regions = new NamedRegions(new() { MeterName = null });
        long allocated = 0;
        for (int i = 0; i < 20; i++)
        {
            allocated = GC.GetAllocatedBytesForCurrentThread();
            RegionCall stale = regions.Measure("first");
            stale.Dispose();
            using (regions.Measure("outer"))
            {
                stale.Dispose();
                regions.Measure("inner").Dispose();
            }

            allocated = GC.GetAllocatedBytesForCurrentThread() - allocated;
        }

        Assert.Equal(0, allocated);
        Assert.All(regions.Summarize().SelectMany(region => region.Events), e => Assert.Equal(20, e.Count + e.Missed));
    }

    [Fact]
    public void A_call_that_ends_on_another_thread_is_missed_unless_it_follows_the_flow()
    {
        using NamedRegions onThread = new(Bytes), onFlow = new(new() { Events = "allocated_bytes", Scope = CountScope.AsyncFlow });
        RegionCall call = onThread.Measure("hop");
        var other = new Thread(() => GC.KeepAlive(new byte[50_000]));
        using (onFlow.Measure("hop"))
        {
            other.Start();
            other.Join();
        }

        (other = new Thread(() => call.Dispose())).Start();
        other.Join();
        Assert.True(
            onThread.Summarize()[0].Events[0] is { Count: 0, Missed: 1, Mean: null, Reason: var reason } && reason.Contains("AsyncFlow"));
        Assert.InRange(onFlow.Summarize()[0].Events[0].Sum, 50_000, 60_000);
    }

    [Fact]
    public void Figures_are_published_and_missing_ones_are_not_zeros()
    {
        string meter = Guid.NewGuid().ToString();
        using var regions = new NamedRegions(new() { Events = "allocated_bytes,cs:u", MeterName = meter });
        regions.Measure("warm").Dispose();
        Allocate(regions, "a,\"b\"", 1000);
        Allocate(regions, "a,\"b\"", 2000);

        Dictionary<string, long> seen = [];
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument.Meter.Name == meter)
                listener.EnableMeasurementEvents(instrument);
        };
        listener.SetMeasurementEventCallback<long>((instrument, value, tags, _) =>
        {
            if (tags[0].Value is "a,\"b\"")
                seen[instrument.Name + (tags.Length > 1 ? tags[1].Value : "")] = value;
        });
        listener.Start();
        listener.RecordObservableInstruments();

        string[] names =
            ["calls", "allocated_bytes.sum", "allocated_bytes.min", "allocated_bytes.max", "allocated_bytes.percentile0.99", "cs_u.missed"];
        Assert.Equal([2, 3048, 1024, 2024, 2024, 2], names.Select(name => seen["pmc." + name]));
        Assert.DoesNotContain("pmc.cs_u.sum", seen.Keys);
    }

    [Fact]
    public void Bad_options_are_refused_at_once()
    {
        Assert.Throws<EventSyntaxException>(() => new NamedRegions(new() { Events = "cycels" }));
        Assert.ThrowsAny<ArgumentException>(() => new NamedRegions(new() { MeasureEvery = 0 }));
        Assert.ThrowsAny<ArgumentException>(() => new NamedRegions(new() { Scope = CountScope.Process }));
    }

    private static void Allocate(NamedRegions regions, string name, int length)
    {
        using (regions.Measure(name))
            GC.KeepAlive(new byte[length]);
    }
}
