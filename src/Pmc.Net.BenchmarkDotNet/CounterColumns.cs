using BenchmarkDotNet.Columns;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;

namespace PmcNet.Benchmarking;

/// <summary>
/// The table's columns, and the metrics that the JSON and XML exporters write. The columns are our own because a metric's
/// column prints a dash for zero, and has no way to say "partial".
/// </summary>
internal sealed class CounterColumns : IColumnProvider
{
    public const string Ipc = "IPC";

    private const string NoValue = "n/a";

    public static CounterColumns Instance { get; } = new();

    public static PerOperation[] WithInstructionsPerCycle(PerOperation[] counted)
    {
        PerOperation? instructions = Array.Find(counted, result => result.Meaning == "instructions");
        PerOperation? cycles = Array.Find(counted, result => result.Meaning == "cycles");
        return instructions?.Value is null || !(cycles?.Value > 0)
            ? counted
            : [.. counted, cycles with { Name = Ipc, Meaning = Ipc, Value = instructions.Value / cycles.Value }];
    }

    public static IEnumerable<Metric> MetricsOf(PerOperation[] counted) =>
        counted.DistinctBy(result => result.Name).Where(result => result.Value is not null)
        .Select(result => new Metric(new Descriptor(result), result.Value!.Value));

    public IEnumerable<IColumn> GetColumns(Summary summary) =>
        (from benchmark in summary.BenchmarksCases
         from result in CounterDiagnoser.ResultsOf(benchmark)
         where result.Value is not null || CounterDiagnoser.Of(benchmark)!.ShowsUnavailable
         group result by result.Name).Select((results, position) => new CounterColumn([.. results], position));

    private static string HeadingOf(PerOperation result) =>
        (result.Meaning == Ipc ? Ipc : result.Name + "/op") + (result.Source == CounterSource.Simulated ? " (estimated)" : "");

    private static string LegendOf(IReadOnlyList<PerOperation> results)
    {
        PerOperation[] counted = [.. results.Where(result => result.Value is not null)];
        if (counted.Length == 0)
            return $"{results[0].Name} could not be counted ({NoValue}). {results[0].Caveat}";

        string what = results[0].Meaning == Ipc ? "Instructions per cycle"
            : $"{results[0].Name} per operation{(results[0].Unit.Length > 0 ? ", in " + results[0].Unit : "")}, less the harness's own";
        return $"{what} (source: {string.Join(" or ", counted.Select(result => result.Source).Distinct())}"
            + (counted.Any(result => result.Scope == CountScope.AsyncFlow)
                ? "; work on other threads included, and so is waiting for it" : "")
            + (counted.Any(result => result.IsPartial) ? "; partial: some of the work could not be followed)" : ")");
    }

    private sealed class Descriptor(PerOperation result) : IMetricDescriptor
    {
        public string Id => HeadingOf(result);

        public string DisplayName => result.IsPartial ? Id + " (partial)" : Id;

        public string Legend => LegendOf([result]);

        public string NumberFormat => "#,0.##";

        public UnitType UnitType => UnitType.Dimensionless;

        public string Unit => result.Unit.Length > 0 ? result.Unit : "Count";

        public bool TheGreaterTheBetter => result.Meaning == Ipc;

        public int PriorityInCategory => 0;

        public bool GetIsAvailable(Metric metric) => false;
    }

    private sealed class CounterColumn(PerOperation[] results, int position) : IColumn
    {
        public string Id => "Pmc." + ColumnName;

        public string ColumnName => HeadingOf(results[0]);

        public string Legend => LegendOf(results);

        public bool AlwaysShow => true;

        public ColumnCategory Category => ColumnCategory.Custom;

        public int PriorityInCategory => position;

        public bool IsNumeric => true;

        public UnitType UnitType => UnitType.Dimensionless;

        public bool IsAvailable(Summary summary) => true;

        public bool IsDefault(Summary summary, BenchmarkCase benchmarkCase) => false;

        public string GetValue(Summary summary, BenchmarkCase benchmarkCase) => GetValue(summary, benchmarkCase, summary.Style);

        public string GetValue(Summary summary, BenchmarkCase benchmarkCase, SummaryStyle style) =>
            Array.Find(CounterDiagnoser.ResultsOf(benchmarkCase), result => result.Name == results[0].Name) is { Value: { } value } found
                ? value.ToString(value is > 0 and < 0.01 ? "0.0000" : value < 1000 ? "0.##" : "#,0", style.CultureInfo)
                    + (found.IsPartial ? " (partial)" : "")
                : NoValue;
    }
}
