using System.Reflection;
using System.Text.Json;
using BenchmarkDotNet.Analysers;
using BenchmarkDotNet.Diagnosers;
using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Validators;
using PmcNet.Counting;

namespace PmcNet.Benchmarking;

/// <summary>The host's side: asks the engine to count, and turns its answer into metrics and explanations.</summary>
internal sealed partial class CounterDiagnoser(string? events, CountBackend? backend) : IDiagnoser, IAnalyser
{
    private const string DefaultEvents = "instr,cycles,branches,branch-misses,cache-misses";

    private readonly Dictionary<BenchmarkCase, PerOperation[]> _results = [];
    private DirectoryInfo? _folder;
    private PerOperation[]? _answer;

    public string Id => "PmcDiagnoser";

    public IEnumerable<string> Ids => [Id];

    public IEnumerable<IExporter> Exporters => TrendExporter.All;

    public IEnumerable<IAnalyser> Analysers => [this];

    /// <summary>Events that the user did not ask for get no column where they cannot be counted.</summary>
    public bool ShowsUnavailable => events is not null;

    private string Events => events ?? DefaultEvents;

    private string AnswerFile => Path.Combine((_folder ??= Directory.CreateTempSubdirectory("pmc-benchmark-")).FullName, "counts.json");

    /// <summary>
    /// BenchmarkDotNet keeps one diagnoser of each type for a benchmark, which need not be the one that a column came with.
    /// </summary>
    public static CounterDiagnoser? Of(BenchmarkCase benchmark) =>
        benchmark.Config.GetDiagnosers().OfType<CounterDiagnoser>().FirstOrDefault();

    public static PerOperation[] ResultsOf(BenchmarkCase benchmark) => Of(benchmark)?._results.GetValueOrDefault(benchmark) ?? [];

    public RunMode GetRunMode(BenchmarkCase benchmarkCase) => RunMode.NoOverhead;

    public IEnumerable<ValidationError> Validate(ValidationParameters validationParameters)
    {
        List<ValidationError> errors = [];
        try
        {
            _ = CountingHost.PlanFor(Events, backend is { } chosen ? new CountOptions { Backend = chosen } : CountOptions.Default);
        }
        catch (Exception e) when (e is EventSyntaxException or PmcException)
        {
            errors.Add(new ValidationError(isCritical: true, $"{Id}: {e.Message}"));
        }

        string conflict = $"{Id} needs its own engine factory, and the job sets another.";
        errors.AddRange(validationParameters.Benchmarks
            .Where(benchmark => Of(benchmark) == this && benchmark.Job.Infrastructure.EngineFactory is not PmcEngineFactory)
            .Select(benchmark => new ValidationError(isCritical: true, conflict, benchmark)));
        return errors;
    }

    public void Handle(HostSignal signal, DiagnoserActionParameters parameters)
    {
        if (signal == HostSignal.BeforeProcessStart && parameters.Process is { } process)
        {
            process.StartInfo.Environment[CountRequest.Variable] = JsonSerializer.Serialize(RequestFor(parameters));
        }
        else if (signal == HostSignal.BeforeAnythingElse && parameters.Process?.Id == Environment.ProcessId)
        {
            CountRequest.InProcess = RequestFor(parameters);
        }
        else if (signal is HostSignal.AfterAll or HostSignal.AfterProcessExit)
        {
            CollectAnswer();
        }
    }

    public IEnumerable<Metric> ProcessResults(DiagnoserResults results)
    {
        CollectAnswer();
        (PerOperation[] counted, _answer) = (_answer ?? [], null);
        _results[results.BenchmarkCase] = counted = CounterColumns.WithInstructionsPerCycle(counted);
        return CounterColumns.MetricsOf(counted);
    }

    public void DisplayResults(ILogger logger)
    {
    }

    /// <summary>Gives each reason once, with the events that it concerns.</summary>
    public IEnumerable<Conclusion> Analyse(Summary summary)
    {
        BenchmarkReport[] reports = [.. summary.Reports.Where(report => report.Success && Of(report.BenchmarkCase) is not null)];
        foreach (var reason in reports.SelectMany(report => ResultsOf(report.BenchmarkCase)).Where(result => result.Caveat is not null)
            .GroupBy(result => result.Caveat))
        {
            yield return Conclusion.CreateWarning(
                Id, $"{string.Join(", ", reason.Select(result => result.Name).Distinct())}: {reason.Key}");
        }

        foreach (BenchmarkReport silent in reports.Where(report => ResultsOf(report.BenchmarkCase).Length == 0))
            yield return Conclusion.CreateWarning(Id, "The benchmark process sent no counts. Its toolchain is not supported.", silent);
    }

    private static bool IsAwaitable(MethodInfo? method) => method is not null && method.ReturnType.GetInterfaces().Append(method.ReturnType)
        .SelectMany(type => type.GetMethods()).Any(member => member.Name is "GetAwaiter" or "GetAsyncEnumerator");

    private CountRequest RequestFor(DiagnoserActionParameters parameters)
    {
        Descriptor target = parameters.BenchmarkCase.Descriptor;
        return new CountRequest(Events, backend, AnswerFile)
        {
            IsAsync = IsAwaitable(target.WorkloadMethod) || IsAwaitable(target.IterationSetupMethod)
                || IsAwaitable(target.IterationCleanupMethod),
        };
    }

    private void CollectAnswer()
    {
        if (_folder is null)
            return;
        if (File.Exists(AnswerFile))
            _answer = JsonSerializer.Deserialize<PerOperation[]>(File.ReadAllText(AnswerFile));
        _folder.Delete(recursive: true);
        _folder = null;
    }
}
