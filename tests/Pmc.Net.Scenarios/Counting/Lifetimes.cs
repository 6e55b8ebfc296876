using System.Diagnostics;
using PmcNet.Counting;

namespace PmcNet.Scenarios;

internal static class Lifetimes
{
    private const string Events = "instr,task-clock,page-faults:u";

    [Scenario]
    public static void ManyRegionsHoldNothingMore()
    {
        Pmu.RequirePerfEvents();
        Pmc.StartCount(Events).Dispose();
        (int descriptors, int mappings) = (Resources.PerfDescriptors, Resources.OwnMappings);
        Check.That(descriptors > 0);
        for (int i = 0; i < 100_000; i++)
            Pmc.StartCount(Events).Dispose();
        Check.Equal((descriptors, mappings), (Resources.PerfDescriptors, Resources.OwnMappings));
    }

    [Scenario]
    public static void ShortLivedThreadsLeaveNothing()
    {
        const int AtOnce = 20, MappingsOfACache = 2;
        Pmu.RequirePerfEvents();
        static void RunThreads(int batches)
        {
            for (int batch = 0; batch < batches; batch++)
            {
                // Every other thread ends with its region still running.
                using var together = new Barrier(AtOnce);
                Thread[] threads = [.. Enumerable.Range(0, AtOnce).Select(i => new Thread(() =>
                {
                    CountRegion region = Pmc.StartCount(Events);
                    together.SignalAndWait();
                    if (i % 2 == 0)
                        region.Dispose();
                }))];
                Array.ForEach(threads, thread => thread.Start());
                Array.ForEach(threads, thread => thread.Join());
            }

            Check.That(Resources.Eventually(() => ThreadRegistry.Snapshot().Length == 1), ThreadRegistry.Snapshot().Length);
        }

        // This thread lives on, so the sweeps must leave it and its cached descriptor alone.
        Pmc.StartCount("task-clock").Dispose();
        int descriptors = Resources.PerfDescriptors;
        RunThreads(1);
        int mappings = Resources.OwnMappings;
        RunThreads(100);
        Check.Equal(descriptors, Resources.PerfDescriptors);

        // A cache whose thread started another, such as the runtime's compiler, is kept for reuse. A leak would be of thousands.
        Check.Near(mappings, Resources.OwnMappings, AtOnce * MappingsOfACache);
    }

    [Scenario]
    public static void TheCacheIsBoundedButKeepsLiveRegions()
    {
        Pmu.RequirePerfEvents();
        using var live = Pmc.StartCount("page-faults:u");
        for (int i = 0; i < 100; i++)
            Pmc.StartCount($"task-clock/name=clock{i}/").Dispose();
        Check.Equal(CountingThread.MaxCached, Resources.PerfDescriptors);
        GroundTruth.TouchFreshPages(500);
        Check.That(live.StopCount()[0].Value >= 500, live.StopCount());
    }

    [Scenario]
    public static void GroupsCloseTheirDescriptorsWhenDisposedOrCollected()
    {
        Pmu.RequirePerfEvents();
        int before = Resources.PerfDescriptors;
        using (CounterGroup.Open("task-clock,page-faults:u"))
            Check.Equal(before + 2, Resources.PerfDescriptors);
        Check.Equal(before, Resources.PerfDescriptors);

        Enumerable.Range(0, 10).ToList().ForEach(_ => CounterGroup.Open("task-clock,cycles"));
        GC.Collect();
        GC.WaitForPendingFinalizers();
        Check.Equal(before, Resources.PerfDescriptors);
    }

    [Scenario]
    public static void AChildInheritsNoDescriptor()
    {
        Pmu.RequirePerfEvents();
        using var region = Pmc.StartCount(Events);
        using var child = Process.Start(new ProcessStartInfo("ls", "-l /proc/self/fd") { RedirectStandardOutput = true });
        string listing = child.StandardOutput.ReadToEnd();
        Check.That(
            Resources.PerfDescriptors > 0 && listing.Contains("pipe:") && !listing.Contains("perf_event") && !listing.Contains("pmc.net"),
            listing);
    }
}
