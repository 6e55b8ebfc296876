using System.Diagnostics;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;

namespace PmcNet.Benchmarks;

internal static class ProfilingSuite
{
    [Suite("profiling")]
    public static void Run()
    {
        // The first includes loading and compiling the trace reader, as a user's first profile does.
        var small = Measure(100_000);
        var large = Measure(1_000_000);
        Race.AtMost("stop to report, 100,000 samples, s", small.Seconds, 1);
        Race.AtMost("stop to report per sample, 1,000,000 / 100,000", large.Seconds / large.Samples / (small.Seconds / small.Samples), 1.2);
        Race.AtMost("memory per distinct stack, 1,000,000 / 100,000", large.BytesPerStack / small.BytesPerStack, 2);
    }

    private static (double Seconds, long Samples, double BytesPerStack) Measure(long samples)
    {
        const int Frequency = 40_000;
        Func<long> work = Workloads.All[^1].Run;
        work();
        using ProfileSession session = Profiler.Start("cpu-clock", new ProfileOptions { Frequency = Frequency });
        var recorder = (SampledRecorder)session.Recorder;
        long before = GC.GetTotalMemory(forceFullCollection: true);
        while (recorder.Samples < samples)
            work();
        (long held, int stacks) = (GC.GetTotalMemory(forceFullCollection: true) - before, recorder.DistinctStacks);

        long start = Stopwatch.GetTimestamp();
        Profile profile = session.Stop();
        profile.WriteReport(TextWriter.Null);
        double seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        Console.WriteLine(
            $"{profile.Samples,10:N0} samples, {stacks,8:N0} distinct stacks, {held / 1024,8:N0} KiB held, "
            + $"{seconds:F3} s from stop to report");
        return (seconds, profile.Samples, (double)held / stacks);
    }
}
