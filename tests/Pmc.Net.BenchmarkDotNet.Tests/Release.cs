using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Toolchains;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using BenchmarkDotNet.Toolchains.InProcess.NoEmit;

namespace PmcNet.Benchmarking.Tests;

/// <summary>What the tests need from BenchmarkDotNet 0.15. The preview's test project has its own version of this class.</summary>
internal static class Release
{
    public static IToolchain Emit => InProcessEmitToolchain.Instance;

    public static IToolchain NoEmit => InProcessNoEmitToolchain.Instance;

    /// <summary>This release always blocks on a benchmark's task.</summary>
    public static Job BlockingOnTasks(Job job) => job;

    public static string Export(IExporter exporter, Summary summary)
    {
        var exported = new AccumulationLogger();
        exporter.ExportToLog(summary, exported);
        return exported.GetLog();
    }
}
