using System.Diagnostics;
using PmcNet.Profiling;

namespace PmcNet.Benchmarks;

/// <summary>How much exact profiles, and following every thread, slow warm code.</summary>
internal static class ExactProfileSuite
{
    private const int Rounds = 7, WarmingRuns = 2, TimedRuns = 3;

    private static readonly CountOptions OneThread = new() { Backend = CountBackend.Instrumented };

    [Suite("exact-stacks")]
    public static void Stacks()
    {
        double[] ratios = [.. Workloads.All.Select(workload => Ratio(workload.Run, Profiler.StartExact, () => null))];
        for (int i = 0; i < ratios.Length; i++)
            Console.WriteLine($"  {Workloads.All[i].Name}: {ratios[i]:0.00} x native");
        Race.AtMost("with stacks / native, geometric mean", Race.GeometricMean(ratios), 6);
    }

    [Suite("all-threads")]
    public static void AllThreads()
    {
        CountOptions every = OneThread with { Scope = CountScope.Process };
        double[] counts = [.. Workloads.All.Select(workload =>
            Ratio(workload.Run, () => Pmc.StartCount("instr", every), () => Pmc.StartCount("instr", OneThread)))];
        double[] profiles = [.. Workloads.All.Select(workload =>
            Ratio(workload.Run, () => Profiler.StartExact(new ProfileOptions { Scope = CountScope.Process }), Profiler.StartExact))];
        for (int i = 0; i < counts.Length; i++)
            Console.WriteLine($"  {Workloads.All[i].Name}: {counts[i]:0.00} x one thread to count, {profiles[i]:0.00} x to profile");
        Race.AtMost("counting all threads / one, geometric mean", Race.GeometricMean(counts), 1);
        Race.AtMost("profiling all threads / one, geometric mean", Race.GeometricMean(profiles), 1);
    }

    /// <summary>The median over the rounds of the time in one kind of region, divided by that in another just before.</summary>
    private static double Ratio(Func<long> run, Func<IDisposable?> open, Func<IDisposable?> openOther)
    {
        // Tiered compilation has its turn first.
        for (var clock = Stopwatch.StartNew(); clock.Elapsed.TotalSeconds < 1;)
            run();
        return Race.Median(Enumerable.Range(0, Rounds).Select(_ => 1 / Time(run, openOther) * Time(run, open)));
    }

    /// <summary>A region may begin with an empty code cache, so the time is taken within the region, after the first runs.</summary>
    private static double Time(Func<long> run, Func<IDisposable?> open)
    {
        using IDisposable? region = open();
        long start = 0;
        for (int i = 0; i < WarmingRuns + TimedRuns; i++)
        {
            start = i == WarmingRuns ? Stopwatch.GetTimestamp() : start;
            run();
        }

        return Stopwatch.GetTimestamp() - start;
    }
}
