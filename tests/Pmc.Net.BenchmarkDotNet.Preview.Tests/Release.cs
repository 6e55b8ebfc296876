using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Toolchains;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using BenchmarkDotNet.Toolchains.InProcess.NoEmit;

namespace PmcNet.Benchmarking.Tests;

/// <summary>What the shared tests need from BenchmarkDotNet 0.16.</summary>
internal static class Release
{
    public static IToolchain Emit => InProcessEmitToolchain.Default;

    public static IToolchain NoEmit => InProcessNoEmitToolchain.Default;

    public static Job BlockingOnTasks(Job job) => job.WithConsumeTasksSynchronously(true);

    public static string Export(IExporter exporter, Summary summary)
    {
        Array.ForEach(Directory.GetFiles(summary.ResultsDirectoryPath), File.Delete);
        exporter.ExportAsync(summary, NullLogger.Instance, CancellationToken.None).AsTask().GetAwaiter().GetResult();
        return File.ReadAllText(Directory.GetFiles(summary.ResultsDirectoryPath).Single());
    }
}
