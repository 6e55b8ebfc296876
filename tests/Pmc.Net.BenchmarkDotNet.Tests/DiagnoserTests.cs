using System.Runtime.InteropServices;
using System.Text.Json;
using BenchmarkDotNet.Columns;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Exporters.Csv;
using BenchmarkDotNet.Exporters.Json;
using BenchmarkDotNet.Exporters.Xml;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;
using Perfolizer.Horology;

namespace PmcNet.Benchmarking.Tests;

/// <summary>Real runs with the in-process toolchains. <c>.ci/benchmarkdotnet</c> runs the default one, from the packages.</summary>
public sealed partial class DiagnoserTests : IDisposable
{
    private static readonly Job Quick = Job.Default.WithWarmupCount(1).WithIterationCount(2)
        .WithIterationTime(TimeInterval.FromMilliseconds(30))
        .WithToolchain(Release.Emit);

    private readonly TemporaryDirectory _artifacts = new();
    private readonly AccumulationLogger _log = new();
    private readonly double _step;

    public DiagnoserTests()
    {
        Assert.SkipUnless(
            OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture == Architecture.X64, "Needs the instrumented source.");
        static long Count(long steps)
        {
            using var region = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented });
            Known.Loop(steps);
            return region.StopCount()[0].Value;
        }

        Count(1);
        _step = Math.Round((Count(2000) - Count(1000)) / 1000.0);
    }

    public void Dispose() => _artifacts.Dispose();

    [Fact]
    public void Counts_are_per_operation_in_each_job_and_in_every_exporter()
    {
        Summary summary = BenchmarkRunner.Run<Plain>(Config(Quick.WithId("Unrolled"), Quick.WithUnrollFactor(1).WithId("Single")));

        foreach (var job in summary.Reports.GroupBy(report => report.BenchmarkCase.Job.Id))
        {
            double[] counts = [.. job.Select(report => report.Metrics["instr/op"].Value).Order()];
            Assert.Equal(4, counts.Length);
            Assert.InRange(counts[1], 1000 * _step, 1000 * _step + 5);
            Assert.InRange(counts[3] - counts[2], 1000 * _step - 15, 1000 * _step + 15);

            // Until both it and the harness's own empty method are optimised, one of them has a frame.
            Assert.InRange(counts[0], 0, 6);
        }

        Assert.Equal(8, summary.Reports.Length);
        Assert.Contains("Allocated", _log.GetLog());
        Assert.Contains("instr per operation, less the harness's own (source: Instrumented)", _log.GetLog());
        Assert.DoesNotContain("EngineFactory |", _log.GetLog());
        Assert.Single(_log.GetLog().Split('\n'), line => line.Contains("cs:u: The event happens only in the kernel"));
        Assert.Equal("n/a", Cell(summary, 0, "cs:u/op"));

        JsonElement Exported(string format) => JsonDocument.Parse(
            File.ReadAllText(Directory.GetFiles(summary.ResultsDirectoryPath, $"*-report-pmc-{format}.json").Single())).RootElement;
        double[] measured = [.. summary.Reports.Select(report => Math.Round(report.Metrics["instr/op"].Value, 4))];
        Assert.Equal(
            measured, Exported("bencher").EnumerateObject()
                .Select(each => each.Value.GetProperty("instructions").GetProperty("value").GetDouble()));
        Assert.Equal(
            measured,
            Exported("smaller-is-better").EnumerateArray().Where(each => each.GetProperty("unit").GetString() == "instructions")
                .Select(each => each.GetProperty("value").GetDouble()));
        foreach (IExporter exporter in new[]
        {
            MarkdownExporter.GitHub,
            CsvExporter.Default,
            HtmlExporter.Default,
            JsonExporter.Full,
            XmlExporter.Brief,
        })
        {
            Assert.Contains("branches/op", Release.Export(exporter, summary).Replace("\\/", "/"));
        }
    }

    [Fact]
    public void An_iteration_set_up_runs_before_each_pass_and_is_not_counted()
    {
        Summary summary = BenchmarkRunner.Run<SetUp>(
            Config(Quick, Quick.WithToolchain(Release.NoEmit)).AddPmcDiagnoser(backend: CountBackend.Instrumented));

        Assert.Equal(4, summary.Reports.Length);
        Assert.All(
            summary.Reports,
            report => Assert.InRange(report.Metrics["instr/op"].Value - (int)report.BenchmarkCase.Parameters["Steps"] * _step, 0, 100));
    }

    [Fact]
    public void Simulated_columns_say_that_they_are_estimates()
    {
        Summary summary = BenchmarkRunner.Run<SetUp>(Config(Quick).AddPmcDiagnoser("instr,cycles", CountBackend.Simulated));

        double[] cycles = [.. summary.Reports.Select(report => report.Metrics["cycles/op (estimated)"].Value)];
        Assert.InRange(cycles[1] / cycles[0], 2.8, 3.05);
        Assert.NotEqual("n/a", Cell(summary, 0, "IPC (estimated)"));
        Assert.Contains("(source: Simulated)", _log.GetLog());
    }

    [Fact]
    public void A_slow_benchmark_is_counted_and_its_time_is_untouched()
    {
        BenchmarkReport report =
            BenchmarkRunner.Run<Slow>(Config(Quick.WithIterationCount(1)).AddPmcDiagnoser("instr,duration_time")).Reports.Single();

        Assert.InRange(report.Metrics["instr/op"].Value, 1e6 * _step, 1.001e6 * _step);
        Assert.Equal(1, report.GetResultRuns().Single().Operations);
        Assert.InRange(report.Metrics["duration_time/op"].Value, 600e6, 6e9);
    }

    [Fact]
    public void Work_on_other_threads_is_counted_whole_or_marked_as_partial()
    {
        Summary summary = BenchmarkRunner.Run<Elsewhere>(Config(Release.BlockingOnTasks(Quick)).AddPmcDiagnoser("instr"));

        Assert.InRange(summary.Reports[0].Metrics["instr/op"].Value, 1e6 * _step, 1.5e6 * _step);
        Assert.DoesNotContain("partial", Cell(summary, 0, "instr/op"));
        Assert.EndsWith("(partial)", Cell(summary, 1, "instr/op"));
    }

    [Fact]
    public void A_misspelt_event_fails_validation_before_anything_runs()
    {
        Summary summary = BenchmarkRunner.Run<Misspelt>(Config(Quick));

        Assert.Contains(summary.ValidationErrors, error => error.IsCritical && error.Message.Contains("cycles"));
        Assert.Empty(summary.Reports);
    }

    private static string Cell(Summary summary, int row, string heading) =>
        summary.Table.Columns.Single(column => column.Header == heading).Content[row];

    private ManualConfig Config(params Job[] jobs) =>
        ManualConfig.CreateEmpty().AddJob(jobs).AddLogger(_log).AddColumnProvider(DefaultColumnProviders.Instance)
        .WithArtifactsPath(_artifacts.Path).WithOptions(ConfigOptions.DisableOptimizationsValidator | ConfigOptions.DisableLogFile);
}
