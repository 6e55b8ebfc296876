using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Reports;

namespace PmcNet.Benchmarking;

/// <summary>Writes the counts for a service that tracks them. Such services read BenchmarkDotNet's own JSON for its times alone.</summary>
internal abstract partial class TrendExporter : ExporterBase
{
    public static IExporter[] All { get; } = [new PmcBencherExporter(), new PmcSmallerIsBetterExporter()];

    protected override string FileExtension => "json";

    protected abstract string Format(IEnumerable<TrendPoint> points);

    /// <summary>
    /// A partial count would be taken for a whole one, and more instructions for each cycle are better, so both are left out.
    /// </summary>
    private string TextOf(Summary summary) => Format(
        from benchmark in summary.BenchmarksCases
        let hasJobs = summary.BenchmarksCases.Any(other => other.Job.DisplayInfo != benchmark.Job.DisplayInfo)
        let name = FullNameProvider.GetBenchmarkName(benchmark) + (hasJobs ? $" [{benchmark.Job.ResolvedId}]" : "")
        from result in CounterDiagnoser.ResultsOf(benchmark)
        where result is { Value: not null, IsPartial: false, Meaning: not CounterColumns.Ipc }
        select new TrendPoint(name, result.Meaning ?? result.Name, Math.Round(result.Value!.Value, 4), 0, result.Source.ToString()));

    // BenchmarkDotNet keeps one exporter of each type.
    private sealed class PmcBencherExporter : TrendExporter
    {
        protected override string FileNameSuffix => "-pmc-bencher";

        protected override string Format(IEnumerable<TrendPoint> points) => TrendFormats.Bencher(points);
    }

    private sealed class PmcSmallerIsBetterExporter : TrendExporter
    {
        protected override string FileNameSuffix => "-pmc-smaller-is-better";

        protected override string Format(IEnumerable<TrendPoint> points) => TrendFormats.SmallerIsBetter(points);
    }
}
