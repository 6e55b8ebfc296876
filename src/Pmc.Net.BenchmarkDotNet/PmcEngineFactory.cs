using System.ComponentModel;
using BenchmarkDotNet.Characteristics;
using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Reports;

namespace PmcNet.Benchmarking;

/// <summary>Public only because BenchmarkDotNet's generated code creates it. Use <see cref="PmcDiagnoserAttribute"/>.</summary>
[EditorBrowsable(EditorBrowsableState.Never)]
public sealed class PmcEngineFactory : IEngineFactory
{
    /// <inheritdoc/>
    public IEngine CreateReadyToRun(EngineParameters engineParameters) =>
        new CountingEngine(new EngineFactory().CreateReadyToRun(engineParameters), engineParameters);

    /// <summary>The same for all, since BenchmarkDotNet tells jobs apart by how they print.</summary>
    public override string ToString() => "Pmc.Net";

    /// <summary>The stock engine, and then the counted passes, before the global clean-up.</summary>
    private sealed class CountingEngine(IEngine stock, EngineParameters parameters) : IEngine
    {
        public IHost Host => stock.Host;

        public Job TargetJob => stock.TargetJob;

        public long OperationsPerInvoke => stock.OperationsPerInvoke;

        public Action? GlobalSetupAction => stock.GlobalSetupAction;

        public Action? GlobalCleanupAction => stock.GlobalCleanupAction;

        public Action<long> WorkloadAction => stock.WorkloadAction;

        public Action<long> OverheadAction => stock.OverheadAction;

        public IResolver Resolver => stock.Resolver;

        public RunResults Run()
        {
            RunResults results = stock.Run();
            if (CountRequest.Take() is { } request && results.Workload is [.., Measurement last])
                request.Answer(new CountedPasses(CreateHarness(), last, request).Run());
            return results;
        }

        public Measurement RunIteration(IterationData data) => stock.RunIteration(data);

        public void WriteLine() => stock.WriteLine();

        public void WriteLine(string line) => stock.WriteLine(line);

        public void Dispose() => stock.Dispose();

        private Harness CreateHarness()
        {
            // The stock factory changes the unroll factor of slow benchmarks, so it must come from the engine's own job.
            long perStep = OperationsPerInvoke * TargetJob.ResolveValue(RunMode.UnrollFactorCharacteristic, Resolver);
            return new Harness(WorkloadAction, OverheadAction, perStep, parameters.HasInvocationCount)
            {
                IterationSetup = parameters.IterationSetupAction,
                IterationCleanup = parameters.IterationCleanupAction,
            };
        }
    }
}
