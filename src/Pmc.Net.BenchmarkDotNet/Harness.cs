namespace PmcNet.Benchmarking;

/// <summary>A warm benchmark's generated code, in a form that is the same for every version of BenchmarkDotNet.</summary>
/// <param name="Workload">Runs a number of steps of the benchmark.</param>
/// <param name="Overhead">Runs the same loop around an empty method.</param>
/// <param name="OperationsPerStep">The operations that one step stands for.</param>
/// <param name="HasInvocationCount">The job states how many invocations make an iteration.</param>
internal sealed record Harness(Action<long> Workload, Action<long> Overhead, long OperationsPerStep, bool HasInvocationCount)
{
    public Action? IterationSetup { get; init; }

    public Action? IterationCleanup { get; init; }
}
