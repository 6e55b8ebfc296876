using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using BenchmarkDotNet.Attributes;

[assembly: CollectionBehavior(DisableTestParallelization = true)]
[assembly: SuppressMessage("Performance", "CA1822", Justification = "Benchmarks are instance methods.")]

namespace PmcNet.Benchmarking.Tests;

public static class Known
{
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    public static long Loop(long steps)
    {
        long value = 1;
        for (long i = 0; i < steps; i++)
            value = value * 31 + i;
        return value;
    }
}

[PmcDiagnoser("instr,branches,cs:u", Backend = CountBackend.Instrumented)]
[MemoryDiagnoser]
public class Plain
{
    [Benchmark]
    public void Empty()
    {
    }

    [Benchmark]
    [Arguments(1000)]
    [Arguments(2000)]
    public long Loop(int steps) => Known.Loop(steps);

    [Benchmark(OperationsPerInvoke = 10)]
    public long Tenth() => Known.Loop(10_000);
}

public class SetUp
{
    private int _steps;

    [Params(1000, 3000)]
    public int Steps { get; set; }

    [IterationSetup]
    public void Prepare() => _steps = Steps + (int)(Known.Loop(100_000) & 0);

    [Benchmark]
    public long Consume() => Known.Loop(Interlocked.Exchange(ref _steps, 0));
}

public class Slow
{
    [Benchmark]
    public long SixHundredMilliseconds()
    {
        Thread.Sleep(600);
        return Known.Loop(1_000_000);
    }
}

public class Elsewhere
{
    private static readonly BlockingCollection<int> Requests = [], Answers = [];

    static Elsewhere() => new Thread(() =>
    {
        while (true)
            Answers.Add((int)Known.Loop(Requests.Take()));
    })
    { IsBackground = true }.UnsafeStart();

    [Benchmark]
    public async Task<long> Awaited() => await Task.Run(() => Known.Loop(1_000_000));

    [Benchmark]
    public int Queued()
    {
        Requests.Add(1_000_000);
        return Answers.Take();
    }
}

[PmcDiagnoser("instr,cycels")]
public class Misspelt
{
    [Benchmark]
    public void Never() => throw new InvalidOperationException();
}
