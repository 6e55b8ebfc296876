using BenchmarkDotNet.Helpers;
using BenchmarkDotNet.Reports;

namespace PmcNet.Benchmarking;

internal abstract partial class TrendExporter
{
    public override async ValueTask ExportAsync(Summary summary, CancelableStreamWriter writer, CancellationToken cancellationToken) =>
        await writer.WriteAsync(TextOf(summary), cancellationToken).ConfigureAwait(false);
}
