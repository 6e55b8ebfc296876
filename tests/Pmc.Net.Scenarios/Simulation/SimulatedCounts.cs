using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Scenarios.Sampling;

namespace PmcNet.Scenarios;

/// <summary>The simulated backend through the public API.</summary>
internal static class SimulatedCounts
{
    public static readonly CountOptions Warm = new() { Backend = CountBackend.Simulated };

    // The lines that Read touches, and at most those of the code and the stack with which it is called.
    private const int Lines = 4096, OfCalling = 25;
    private const string Misses = "L1-dcache-load-misses";

    private static readonly CountOptions Cold = Warm with { Simulation = new() { ColdStart = true } };
    private static readonly nint Memory = Allocate();

    [Scenario]
    public static void EachNameHasAValueThatSaysItIsAnEstimate()
    {
        const string Modelled = "cycles,cache-references,cache-misses,branch-misses,L1-dcache-loads,L1-dcache-stores,L1-dcache-load-misses,"
            + "L1-dcache-store-misses,L1-icache-load-misses,LLC-loads,LLC-stores,LLC-load-misses,LLC-store-misses,llc_misses,"
            + "llc_references,unhalted_core_cycles,unhalted_core_cycles_fixed,branch_mispred_retired,l2_misses";
        Instrumented.Require();
        CounterReading reading = Count($"instr,branches,{Modelled}", Cold with { Metrics = "ipc" }, () => Array.Sort(new int[999]));
        Check.That(reading.Take(2).All(value => value is { Status: CounterStatus.Exact, Source: CounterSource.Instrumented }), reading);
        Check.That(reading.Skip(2).All(value => value is { Status: CounterStatus.Estimated, Source: CounterSource.Simulated }), reading);
        Check.That(reading.All(value => value.Value > 0), reading);
        Check.Equal(reading["cache-misses"].Value, reading["llc_misses"].Value);
        Check.That(reading.Metric("ipc").IsEstimate && reading.ToString().Contains("(from estimates)"), reading);
        Check.That(reading["cycles"].ToString().EndsWith("(estimated, simulated)", StringComparison.Ordinal));
        Read();
        Check.Equal(Count("instr", Instrumented.Options, Read)[0].Value, Count("instr,cycles", Warm, Read)[0].Value);
    }

    [Scenario]
    public static unsafe void NothingIsModelledUnaskedAndTheReasonSaysHowToAsk()
    {
        Instrumented.Require();
        Sandbox.Refuse(Interop.Errno.EPERM, Sandbox.PerfEventOpen);
        foreach (CountOptions options in new[] { new(), Instrumented.Options, Instrumented.Options with { Scope = CountScope.Process } })
        {
            CounterReading reading = Count("instr,cycles,dTLB-loads", options, Read);
            Check.That(reading[1] is { HasValue: false } cycles && cycles.Reason.Contains("PMC_BACKEND=simulated"), reading);
            Check.That(!reading[2].Reason.Contains("simulated"), reading);
        }

        Check.That(Count("instr", Warm, Read)[0].HasValue && Instrumented.Thread.Context->Simulation.Model == null);
        Check.That(Count("cycles,cycles:k", Warm, Read) is [{ HasValue: true }, { HasValue: false }]);

        // A later plain region runs without the simulation's code.
        Count("instr", Instrumented.Options, Read);
        Check.Equal(0, Instrumented.Thread.Context->Simulation.RunBytes);
    }

    [Scenario]
    public static void ARegionStartsWarmOrCold()
    {
        Instrumented.Require();
        Read();
        Check.Near(Lines, Count("cache-misses", Cold, Read)[0].Value, OfCalling);
        Check.Near(0, Count("cache-misses", Warm, Read)[0].Value, OfCalling);
        Check.Near(Lines, Count("cache-misses", Cold, Read)[0].Value, OfCalling);
        Check.Near(Lines, Count(Misses, Warm, Read)[0].Value, OfCalling);

        CountOptions large = Warm with { Simulation = new() { L1Data = new(256 << 10, 8) } };
        Check.Near(Lines, Count(Misses, large, Read)[0].Value, OfCalling);
        Check.Near(0, Count(Misses, large, Read)[0].Value, 200);

        // A pause does not empty the caches again.
        using CountRegion paused = Pmc.StartCount("cache-misses", Cold);
        Read();
        paused.Pause();
        paused.Resume();
        Read();
        Check.Near(Lines, paused.StopCount()[0].Value, 2 * OfCalling);
    }

    [Scenario]
    public static void AnInnerRegionCannotChangeTheMachineOfAnOuterOne()
    {
        Instrumented.Require();
        Read();
        using CountRegion outer = Pmc.StartCount(Misses, Warm);
        Check.That(Count(Misses, Cold, Read)[0].Reason.Contains("A cold start would empty"));
        Check.That(Count(Misses, Warm with { Simulation = SimulationOptions.Parse("l2=2M/16") }, Read)[0].Reason.Contains("other caches"));
        Check.That(Count("instr", Instrumented.Options, Read)[0].HasValue);
        Check.Near(Lines, Count(Misses, Warm, Read)[0].Value, OfCalling);
        Check.That(outer.StopCount()[0].Value >= 4 * Lines);
    }

    [Scenario]
    public static void AGroupAllocatesNothingAndReadsNothingWhenEmpty()
    {
        Instrumented.Require();
        using var group = CounterGroup.Open("cycles,L1-dcache-loads,branch-misses", Warm);
        Span<CounterValue> values = stackalloc CounterValue[3];
        long allocated = 0;
        for (int i = 0; i < 100; i++)
        {
            allocated = GC.GetAllocatedBytesForCurrentThread();
            group.Start();
            group.Stop(values);
        }

        Check.Equal(allocated, GC.GetAllocatedBytesForCurrentThread());
        Check.That(values is [{ Value: < 5, Overhead: > 0 }, { Value: < 5 }, { Value: 0 }], values[0]);
    }

    [Scenario]
    public static void FlowsAndTheProcessAddUpTheirThreads()
    {
        const int Calls = 200;
        Instrumented.Require();
        void Work() => Task.WaitAll([.. Enumerable.Range(0, Calls).Select(_ => Task.Run(Read))]);
        foreach (CountScope scope in new[] { CountScope.AsyncFlow, CountScope.Process })
        {
            // A first round may compile the library's own code on any thread.
            CounterValue value =
                Enumerable.Range(0, 3).Select(_ => Count(Misses, Warm with { Scope = scope }, Work)[0]).MinBy(each => each.Value);
            Check.Equal((CounterStatus.Estimated, CounterSource.Simulated), (value.Status, value.Source));
            Check.That(value.Value is >= Calls * Lines and < 2 * Calls * Lines, value);
        }

        // Each thread of a flow starts cold once, and not at each of its visits.
        long cold = Count("cache-misses", Cold with { Scope = CountScope.AsyncFlow }, Work)[0].Value;
        Check.That(cold >= Lines && cold < (ThreadPool.ThreadCount + 1) * 2 * Lines, cold);
    }

    /// <summary>It neither sleeps nor fills its buffer afterwards, so its records wait until the region asks for them.</summary>
    [Scenario]
    public static void TheProcessHasTheLastWorkOfAThreadThatIsStillRunningAndOfOneInItsOwnRegion()
    {
        Instrumented.Require();
        int stage = 0;
        using CountRegion region = Pmc.StartCount($"instr,{Misses}", Warm with { Scope = CountScope.Process });
        var worker = new Thread(() =>
        {
            Count("instr", Instrumented.Options, Read);
            for (Volatile.Write(ref stage, 1); Volatile.Read(ref stage) == 1;)
                Thread.Sleep(1);
            Count("instr", Instrumented.Options, Read);
            Read();
            for (Volatile.Write(ref stage, 3); Volatile.Read(ref stage) == 3;)
                System.Runtime.Intrinsics.X86.X86Base.Pause();
        })
        { Name = "worker" };
        worker.Start();
        long Own() => region.Read().Breakdown(BreakdownBy.Thread).Single(row => row.ThreadName == "worker").Reading[1].Value;
        SpinWait.SpinUntil(() => Volatile.Read(ref stage) == 1);
        long before = Own();
        Volatile.Write(ref stage, 2);
        SpinWait.SpinUntil(() => Volatile.Read(ref stage) == 3);
        long added = Own() - before;
        Volatile.Write(ref stage, 4);
        Check.That(added >= 2 * Lines, added);
    }

    [Scenario]
    public static void SamplesAndNamedRegionsHaveEstimatesToo()
    {
        Instrumented.Require();
        SampleList rows = Rows.Collect($"instr:ebs=100000,{Misses}", new SamplingOptions { Backend = CountBackend.Simulated }, () =>
        {
            for (int i = 0; i < 100; i++)
                Read();
        });
        Check.That(rows.OfKind(SampleKind.Threshold) is { Length: > 10 } samples
            && samples.All(row => row[1].Status == CounterStatus.Estimated));
        Check.Near(100 * Lines, rows.Total(Misses), 20 * Lines);

        using var regions = new NamedRegions(new NamedRegionOptions { Events = Misses, Backend = CountBackend.Simulated });
        using (regions.Measure("reading"))
            Read();
        Check.That(regions.Summarize()[0][Misses] is { IsEstimated: true, Sum: >= Lines }, regions.Summarize()[0]);
    }

    /// <summary>The page table is started afresh on the way, and the cache of translations is emptied again and again.</summary>
    [Scenario]
    public static unsafe void FullTablesLoseNoCount()
    {
        const int Pages = MemoryModel.MostPages + 5000;
        Instrumented.Require();
        using var pages = Interop.MappingHandle.Anonymous(Pages * 4096, Interop.Libc.PROT_READ);
        Action touch = () => Sum((nint)pages.Address, Pages, 4096);
        touch();
        Check.Near(Pages, Count("cache-misses", Cold, touch)[0].Value, 2 * OfCalling);

        using Routine program = RandomProgram.Create(5);
        using var group = CounterGroup.Open("cycles,L1-dcache-loads,branch-misses", Cold);
        var values = new CounterValue[group.Count];
        long[] Totals()
        {
            group.Start();
            program.Call(300);
            group.Stop(values);
            return [.. values.Select(value => value.Value)];
        }

        // Each call must touch the same lines, so it has the same depth of stack and uses no new object, as a region would.
        Totals();
        Totals();
        long[] usual = Totals();
        long flushes = Instrumented.Thread.Context->Flushes;
        Instrumented.Thread.Context->HotLimit = Limits.HotStart + Limits.Headroom + 3000;
        CodeCache.Flush(Instrumented.Thread.Context);
        Check.Equal(string.Join(' ', usual), string.Join(' ', Totals()));
        Check.That(Instrumented.Thread.Context->Flushes > flushes + 100);
    }

    /// <summary>It is staged, since only a CPU with AVX-512 makes such a record.</summary>
    [Scenario]
    public static unsafe void AMaskRegisterSelectsTheLanes()
    {
        Instrumented.Require();
        Count("cycles", Cold, Read);
        MemoryModel* memory = &Instrumented.Thread.Context->Simulation.Model->Memory;
        var move = new RecordedEvent { Shape = AccessShape.Masked, Use = MemoryUse.Store, Size = 1, Lanes = 0x80 | 6 };
        foreach (var (mask, misses) in new[] { (0L, 0), (0b110L, 1), (1L << 63, 1), (1L << 63 | 1, 2) })
        {
            long[] record = [(mask & 0xFF) * 4096 + misses * 65536 + 32, mask];
            long before = memory->Totals[(int)Counter.StoreMisses];
            fixed (long* words = record)
                IrregularAccesses.Replay(memory, (byte*)words, &move, &move + 1);
            Check.Equal((mask, misses), (mask, (int)(memory->Totals[(int)Counter.StoreMisses] - before)));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static CounterReading Count(string events, CountOptions options, Action work)
    {
        using CountRegion region = Pmc.StartCount(events, options);
        work();
        return region.StopCount();
    }

    private static unsafe nint Allocate() => (nint)NativeMemory.AllocZeroed(Lines, 64);

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static void Read() => Sum(Memory, Lines, 64);

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static unsafe long Sum(nint start, long count, int stride)
    {
        long sum = 0;
        for (long i = 0; i < count; i++)
            sum += *(byte*)(start + i * stride);
        return sum;
    }
}
