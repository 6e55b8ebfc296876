using System.ComponentModel;
using System.Diagnostics;

namespace PmcNet.Benchmarks;

internal static class InstrumentedSuite
{
    private static readonly CountOptions Instrumented = new() { Backend = CountBackend.Instrumented };

    [Suite("instrumented")]
    public static void Run()
    {
        using var counted = CounterGroup.Open("instr", Instrumented with { ThrowIfUnavailable = true });
        using var kernel = CounterGroup.Open(Floor.Events);
        Timing[] empty = Race.Run(201, 2000, Floor.TwoReads(kernel), ("an empty instrumented region", Floor.EmptyRegionOf(counted)));
        Race.AtMost("empty region / floor", empty[1].RatioTo(empty[0]), 0.5);
        Race.AtMost("empty region, bytes", empty[1].Bytes, 0);
        Race.AtMost("first use, ms", Race.Median(Enumerable.Range(0, 7).Select(_ => ChildSuite.Run([], "instrumented-first-use")[0])), 60);

        var values = new CounterValue[1];
        var pairs = Workloads.All.Select(workload =>
            Race.Run(15, 1, (workload.Name + ", native", () => workload.Run()), (workload.Name + ", instrumented", () =>
        {
            counted.Start();
            workload.Run();
            counted.Stop(values);
            _ = values[0].Value;
        }
        ))).ToList();

        double[] ratios = [.. pairs.Select(pair => pair[1].RatioTo(pair[0]))];
        for (int i = 0; i < ratios.Length; i++)
            Race.AtMost(Workloads.All[i].Name + " / native", ratios[i], 5);
        Race.AtMost("geometric mean / native", Race.GeometricMean(ratios), 3);

        if (UnderCallgrind() is not { } callgrind)
            return;
        double[] leads = [.. callgrind.Select((nanoseconds, i) => nanoseconds / pairs[i][1].Nanoseconds)];
        for (int i = 0; i < leads.Length; i++)
        {
            Console.WriteLine(
                $"  {Workloads.All[i].Name}: Callgrind takes {callgrind[i] / pairs[i][0].Nanoseconds:0} x native, {leads[i]:0} x ours");
        }

        Race.AtLeast("Callgrind / ours, geometric mean", Race.GeometricMean(leads), 20);
    }

    /// <summary>From the library's first call to the first reading.</summary>
    [Suite("instrumented-first-use", IsChild = true)]
    public static void FirstUse()
    {
        static long Use() => Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented }).StopCount()[0].Value;
        long start = Stopwatch.GetTimestamp();
        Use();
        Console.WriteLine(Stopwatch.GetElapsedTime(start).TotalMilliseconds);
    }

    /// <summary>Prints each workload's best time. It runs until tiered compilation has had its turn, as the other contenders do.</summary>
    [Suite("instrumented-workloads", IsChild = true)]
    public static void TimeWorkloads()
    {
        foreach (var (_, run) in Workloads.All)
        {
            double best = double.MaxValue;
            var total = Stopwatch.StartNew();
            for (int repeat = 0; repeat < 5 || total.Elapsed.TotalSeconds < 15; repeat++)
            {
                long start = Stopwatch.GetTimestamp();
                run();
                best = Math.Min(best, Stopwatch.GetElapsedTime(start).TotalNanoseconds);
            }

            Console.WriteLine(best);
        }
    }

    private static double[]? UnderCallgrind()
    {
        try
        {
            return ChildSuite.Run(
                ["valgrind", "--tool=callgrind", "--quiet", "--callgrind-out-file=/dev/null"],
                "instrumented-workloads",
                ("DOTNET_GCHeapHardLimit", "80000000"),
                ("DOTNET_EnableWriteXorExecute", "0"));
        }
        catch (Win32Exception)
        {
            Console.WriteLine("Callgrind is left out: valgrind is not installed.");
            return null;
        }
    }
}
