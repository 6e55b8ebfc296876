using System.Runtime.CompilerServices;
using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Reports;
using Perfolizer.Horology;

namespace PmcNet.Benchmarking;

/// <summary>Calls BenchmarkDotNet 0.16's async actions and waits for them, on the thread that created it.</summary>
/// <remarks>It is also the actions' clock. That tells no time, but notices when the loop ends on another thread.</remarks>
internal sealed class BlockingHarness(EngineParameters parameters) : IClock
{
    // The loop of an async benchmark keeps the execution context of the global set-up, so no async flow started later can follow it.
    private const string LoopMoved =
        "The benchmark awaits work that ends on another thread, where BenchmarkDotNet's loop goes on and cannot be followed. "
        + "To count it, use a job with WithConsumeTasksSynchronously(true).";

    private readonly Thread _thread = Thread.CurrentThread;
    private volatile bool _hasLoopMoved;

    public string Title => "Pmc.Net";

    public bool IsAvailable => true;

    public Frequency Frequency => Frequency.GHz;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public long GetTimestamp()
    {
        if (Thread.CurrentThread != _thread)
            _hasLoopMoved = true;
        return 0;
    }

    public PerOperation[] Count(Measurement timed, CountRequest request)
    {
        var harness = new Harness(
            new Loop(parameters.WorkloadActionNoUnroll, this).Run,
            new Loop(parameters.OverheadActionNoUnroll, this).Run,
            parameters.OperationsPerInvoke,
            parameters.TargetJob.HasValue(RunMode.InvocationCountCharacteristic))
        {
            IterationSetup = () => parameters.IterationSetupAction().AsTask().GetAwaiter().GetResult(),
            IterationCleanup = () => parameters.IterationCleanupAction().AsTask().GetAwaiter().GetResult(),
        };
        PerOperation[] results = new CountedPasses(harness, timed, request).Run();
        return _hasLoopMoved
            ? Array.ConvertAll(results, result => result.Value is null ? result : result with { Value = null, Caveat = LoopMoved })
            : results;
    }

    private sealed class Loop(Func<long, IClock, ValueTask<ClockSpan>> action, IClock clock)
    {
        // Compiled once, so that it costs the workload and the overhead the same.
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(long steps)
        {
            ValueTask<ClockSpan> loop = action(steps, clock);
            _ = loop.IsCompleted ? loop.Result : loop.AsTask().GetAwaiter().GetResult();
        }
    }
}
