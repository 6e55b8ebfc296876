using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;

namespace PmcNet.Benchmarking.Tests;

// What only the async engine of BenchmarkDotNet 0.16 does.
public sealed partial class DiagnoserTests
{
    [Fact]
    public void An_async_benchmark_is_counted_unless_its_loop_leaves_the_thread()
    {
        Summary summary = BenchmarkRunner.Run<Awaiting>(Config(Quick, Quick.WithToolchain(Release.NoEmit)).AddPmcDiagnoser("instr"));

        ILookup<string, BenchmarkReport> reports = summary.Reports.ToLookup(report => report.BenchmarkCase.Descriptor.WorkloadMethod.Name);
        Assert.Equal(4, summary.Reports.Count(report => report.Success));
        Assert.All(reports["AtOnce"], report => Assert.InRange(report.Metrics["instr/op"].Value, 1e5 * _step, 1e5 * _step + 2000));
        Assert.All(reports["Later"], report => Assert.DoesNotContain("instr/op", report.Metrics.Keys));
        Assert.Contains("WithConsumeTasksSynchronously", _log.GetLog());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Each_global_set_up_is_cleaned_up_once_and_after_the_passes(bool randomizesMemory)
    {
        Guarded.SetUps = Guarded.CleanUps = 0;
        Job job = Quick.WithMemoryRandomization(randomizesMemory);
        BenchmarkReport report = BenchmarkRunner.Run<Guarded>(Config(job).AddPmcDiagnoser("instr")).Reports.Single();

        Assert.InRange(report.Metrics["instr/op"].Value, 1e5 * _step, 1e5 * _step + 200);
        Assert.Equal((Guarded.SetUps, randomizesMemory), (Guarded.CleanUps, Guarded.SetUps > 1));
    }
}

public class Awaiting
{
    private int _steps;

    [IterationSetup]
    public async Task Prepare()
    {
        await Task.Delay(1);
        _steps = 100_000;
    }

    [Benchmark]
    public ValueTask<long> AtOnce() => new(Known.Loop(Interlocked.Exchange(ref _steps, 0)));

    [Benchmark]
    public async Task<long> Later()
    {
        await Task.Delay(5);
        return Known.Loop(_steps);
    }
}

/// <summary>It works only between a set-up and its clean-up, and only on the thread of the set-up.</summary>
public class Guarded
{
    [ThreadStatic]
    private static bool t_isSetUp;

    public static int SetUps { get; set; }

    public static int CleanUps { get; set; }

    [GlobalSetup]
    public void SetUp() => (t_isSetUp, SetUps) = (t_isSetUp ? throw new InvalidOperationException("Not cleaned up.") : true, SetUps + 1);

    [GlobalCleanup]
    public void CleanUp() => (t_isSetUp, CleanUps) = (false, CleanUps + 1);

    [Benchmark]
    public long Work() => t_isSetUp ? Known.Loop(100_000) : throw new InvalidOperationException("Not set up.");
}
