using PmcNet.Testing.Baselines;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

/// <summary>A checkout in a temporary folder, with one source file whose baselines are checked whatever the environment says.</summary>
internal sealed class Checkout : IDisposable
{
    public static readonly BaselinePolicy Local = new(Updates: false, IsCi: false), Ci = new(Updates: false, IsCi: true);

    private readonly TemporaryDirectory _folder = new();

    public Checkout(string source = "")
    {
        _folder.Write(".git/HEAD", "");
        Source = _folder.Write("tests/Tests.cs", source);
    }

    public string Root => _folder.Path;

    public string Source { get; }

    public string Stored => Path.ChangeExtension(Source, ".baselines");

    public string Received => Stored + ".received";

    public static Measurement Measure(Workload workload, BudgetOptions options = null)
    {
        using var measurer = new Measurer("instructions", options);
        return measurer.Measure(workload)[0];
    }

    public BudgetResult Check(Measurement measured, BaselinePolicy policy = default, string name = "Works") =>
        new BaselineCheck(name, Source, 1, tolerance: 0.01).Apply(measured, policy);

    public BudgetResult Check<T>(Func<T> action, BaselinePolicy policy = default) => Check(Measure(Workload.Of(action)), policy);

    public void Edit(Func<Baseline, Baseline> change) => BaselineFile.Record(Stored, change(BaselineFile.Read(Stored).Baselines.Single()));

    public string Write(string path, string text) => _folder.Write(path, text);

    public void Dispose() => _folder.Dispose();
}
