using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>A described hybrid CPU whose two core types are both served by the real PMU, so that both count all the time.</summary>
internal static unsafe class HybridCounts
{
    [Scenario(NeedsPmu = true)]
    public static void EachCoreTypeCountsTheSameOverhead()
    {
        Pmu.Require();
        Check.SkipUnless(!ThisMachine.IsHybrid, "A hybrid CPU counts on one type at a time.");
        DirectoryInfo sysfs = Directory.CreateTempSubdirectory();
        foreach (var (name, type, cpu) in new[] { ("cpu_core", "4", "0"), ("cpu_atom", "10", "1") })
        {
            string folder = sysfs.CreateSubdirectory("bus/event_source/devices/" + name).FullName;
            File.WriteAllText(folder + "/type", type);
            File.WriteAllText(folder + "/cpus", cpu);
        }

        var host = new CountingHost(new OneCoreType(), Machine.FromSysfs(sysfs.FullName, "GenuineIntel-6-97-2"));
        using CounterGroup group = CounterGroup.Open("instructions", Pmu.Hardware with { Host = host });
        sysfs.Delete(recursive: true);

        group.Start();
        OpenCounters counters = group.Counters;
        Check.Equal(2, counters.Readers.Length);
        long[] least = [.. counters.Readers.Select(feed => Enumerable.Range(0, 20).Min(_ => EmptyRegion(counters, feed)))];
        Check.That(least[0] > 20, least[0]);
        Check.Near(least[0], least[1], 2);
    }

    private static long EmptyRegion(OpenCounters counters, CounterReader feed)
    {
        long* start = stackalloc long[counters.Words];
        long* end = stackalloc long[counters.Words];
        var failures = new ReadFailures();
        counters.SnapshotOuter(start, failures, opening: true);
        counters.SnapshotInner(start, failures);
        counters.SnapshotInner(end, failures);
        counters.SnapshotOuter(end, failures, opening: false);
        return feed.Evaluate(0, start + feed.Offset, end + feed.Offset).Value;
    }

    private sealed class OneCoreType : Kernel
    {
        // The upper half of a generic event's config names its PMU.
        public override DescriptorHandle Open(PerfEventAttr attr, PerfTarget target, DescriptorHandle leader, out int errno) =>
            base.Open(attr with { Config = (uint)attr.Config }, target, leader, out errno);
    }
}
