using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;

namespace PmcNet.Benchmarking;

internal abstract partial class TrendExporter
{
    public override void ExportToLog(Summary summary, ILogger logger) => logger.Write(TextOf(summary));
}
