using System.Runtime.CompilerServices;
using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.EventProcessors;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;
using BenchmarkConsumer;
using Perfolizer.Horology;
using PmcNet;
using PmcNet.Benchmarking;

// The default toolchain, which builds a program and runs each benchmark in a process of its own.
Job quick = Job.Default.WithWarmupCount(4).WithIterationCount(2).WithIterationTime(TimeInterval.FromMilliseconds(100));
if (args is ["--anywhere"])
{
    BenchmarkRunner.Run<Portable>(DefaultConfig.Instance.AddJob(quick.AsMutator()).AddEventProcessor(new ExitWithVerdict()));
    return 1;
}

double[] counts =
    [.. BenchmarkRunner.Run<Loops>(DefaultConfig.Instance.AddJob(quick)).Reports.Select(report => report.Metrics["instr/op"].Value)];

long Count(int steps)
{
    using var region = Pmc.StartCount("instr");
    Loops.Spin(steps);
    return region.StopCount()[0].Value;
}

Count(1);
long thousandSteps = Count(2000) - Count(1000);
Console.WriteLine($"empty: {counts[0]}; a thousand steps more: {counts[2] - counts[1]}, of {thousandSteps}");
return counts[0] < 0.01 && Math.Abs(counts[2] - counts[1] - thousandSteps) < 0.5 ? 0 : 1;

namespace BenchmarkConsumer
{
    /// <summary>Judges the one report and ends the process, because BenchmarkDotNet hangs under Wine when it prints a summary.</summary>
    public class ExitWithVerdict : EventProcessor
    {
        public override void OnEndRunBenchmark(BenchmarkCase benchmarkCase, BenchmarkReport report)
        {
            Console.WriteLine($"a sleep of 2 ms: {string.Join(", ", report.Metrics.Select(pair => $"{pair.Key} {pair.Value.Value:F0}"))}");
            bool isRight = report.Success && report.Metrics["duration_time/op"].Value > 1e6 && report.Metrics.ContainsKey("task-clock/op")
                && report.Metrics.ContainsKey("instr/op") == OperatingSystem.IsLinux();
            Environment.Exit(isRight ? 0 : 1);
        }
    }

    [PmcDiagnoser("duration_time,task-clock,instr")]
    [InProcess]
    public class Portable
    {
        [Benchmark]
        public void Sleep() => Thread.Sleep(2);
    }

    [PmcDiagnoser("instr,cycles,branch-misses")]
    [MemoryDiagnoser]
    public class Loops
    {
        [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
        public static long Spin(int steps)
        {
            long value = 1;
            for (int i = 0; i < steps; i++)
                value = value * 31 + i;
            return value;
        }

        [Benchmark]
        public void Empty()
        {
        }

        [Benchmark]
        [Arguments(1000)]
        [Arguments(2000)]
        public long Loop(int steps) => Spin(steps);
    }
}
