using System.Runtime;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>Instrumented counts against independent oracles.</summary>
internal static unsafe class Exactness
{
    [Scenario]
    public static void RoutinesOfKnownLength()
    {
        Instrumented.Require();
        using var loop = new Routine((a, _) =>
        {
            var top = a.CreateLabel();
            a.xor(eax, eax);
            a.Label(ref top);
            a.add(rax, rdi);
            a.dec(rdi);
            a.jnz(top);
            a.ret();
        });
        foreach (long steps in new long[] { 1, 2, 7, 1_000_003 })
        {
            Check.Equal((1 + 3 * steps, steps), Instrumented.CountBeyondReturn(loop, steps, out long sum));
            Check.Equal(steps * (steps + 1) / 2, sum);
        }

        using var fill = new Routine((a, self) =>
        {
            a.mov(rcx, rdi);
            a.mov(rdi, (long)self.Data);
            a.mov(al, 7);
            a.rep.stosb();
            a.mov(eax, 39);
            a.syscall();
            a.ret();
        });
        Check.Equal((6, 0), Instrumented.CountBeyondReturn(fill, 4096, out long processId));
        Check.Equal((Environment.ProcessId, 0x0707070707070707), (processId, fill.Data[511]));
    }

    [Scenario]
    public static void RandomProgramsAgreeWithSingleStepping()
    {
        Instrumented.Require();
        using var stepper = new SingleStepper();
        for (int seed = 0; seed < 150; seed++)
        {
            using Routine program = RandomProgram.Create(seed);
            long steps = stepper.CountBeyondReturn(program, 2, out long expected);
            long counted = Instrumented.CountBeyondReturn(program, 2, out long result).Instructions;
            Check.Equal((seed, steps, expected), (seed, counted, result));
        }
    }

    [Scenario]
    public static void ASignalAnywhereChangesNeitherResultNorCount()
    {
        const long Passes = 10_000;
        Instrumented.Require();
        InstrumentedThread thread = Instrumented.Thread;
        long translations = 0;
        for (int seed = 0; seed < 12; seed++)
        {
            using Routine program = RandomProgram.Create(seed);
            long expected = program.Call(Passes);
            var calm = Instrumented.CountBeyondReturn(program, Passes, out _);
            translations -= thread.Translations;

            // A signal in the managed code round the routine may have the runtime divert a return, which adds instructions.
            bool exact = false;
            using (Instrumented.SignalStorm())
            {
                for (int attempt = 0; attempt < 3; attempt++)
                {
                    exact |= Instrumented.CountBeyondReturn(program, Passes, out long result) == calm;
                    Check.Equal((seed, expected), (seed, result));
                }
            }

            Check.That(exact, seed);
            translations += thread.Translations;
        }

        Check.That(translations > 0);
    }

    /// <summary>Needs tiered compilation off, so that both ways run the same code.</summary>
    [Scenario(Explicit = true)]
    public static void ManagedWorkloadsAgreeWithSingleStepping()
    {
        Instrumented.Require();
        using var stepper = new SingleStepper();
        Func<long> nothing = () => 0;
        foreach (var (name, run) in OracleWorkloads.All)
        {
            // Interface calls take a while to settle on their final stubs.
            for (int i = 0; i < 300; i++)
                _ = run() + nothing();
            long allocated = GC.GetAllocatedBytesForCurrentThread(), expected = run();
            Check.Equal((name, allocated), (name, GC.GetAllocatedBytesForCurrentThread()));

            long steps = stepper.Count(run, out _) - stepper.Count(nothing, out _), empty = Instrumented.Count(nothing, out _)[0].Value;
            Console.WriteLine($"  {name}: {steps}");
            for (int repeat = 0; repeat < 100; repeat++)
                Check.Equal((name, steps, expected), (name, Instrumented.Count(run, out long result)[0].Value - empty, result));
        }
    }

    [Scenario]
    public static void AnEmptyRegionReadsNothingBeforeAndAfterTiering()
    {
        Instrumented.Require();
        using var group = CounterGroup.Open("instr,branches", Instrumented.Options);
        var values = new CounterValue[2];
        HashSet<long> overheads = [];
        for (int phase = 0; phase < 4; phase++)
        {
            for (int i = 0; i < 100; i++)
            {
                CounterValue region = Empty(group, values);
                Check.That(
                    Math.Abs(region.Raw - region.Overhead) <= 5
                        && Math.Abs(values[0].Raw - values[0].Overhead) <= 5, (phase, region.Raw, values[0].Raw));
                overheads.Add(region.Overhead);
            }

            Thread.Sleep(150);
        }

        Check.That(overheads.Single() > 0);

        static CounterValue Empty(CounterGroup group, Span<CounterValue> values)
        {
            group.Start();
            group.Stop(values);
            CountRegion region = Pmc.StartCount("instr", Instrumented.Options);
            return region.StopCount()[0];
        }
    }

    /// <summary>This method is not optimised, so a conversion to a span would be a call, and the first would compile it.</summary>
    [Scenario]
    public static void TheFirstRegionIntoAnArrayReadsWhatOneIntoASpanDoes()
    {
        Instrumented.Require();
        using var group = CounterGroup.Open("instr", Instrumented.Options);
        var array = new CounterValue[1];
        group.Start();
        group.Stop(array);

        Span<CounterValue> span = stackalloc CounterValue[1];
        group.Start();
        group.Stop(span);
        Check.Near(span[0].Value, array[0].Value, 3);
        Check.Near(0, array[0].Raw - array[0].Overhead, 10);
    }

    [Scenario]
    public static void NothingIsInstalledUntilItIsNeededAndNothingIsCompiledAfter()
    {
        Instrumented.Require();
        Pmc.StartCount("instr,cycles,task-clock", Pmu.Hardware).Dispose();
        Pmc.Diagnose();
        Check.That(Installation.Process == null && CountingThread.Current.Instrumented is null);

        Sandbox.BecomeOrdinaryUser();
        using Routine program = RandomProgram.Create(1);
        using var loop = new Routine((a, _) => a.ret());
        Sandbox.Refuse(Errno.EPERM, Sandbox.PerfEventOpen, 101, 310);
        Instrumented.CountBeyondReturn(loop, 0, out _);
        using CallTreeHandle calls = CallTreeHandle.TryCreate();
        Instrumented.Thread.BeginProfile(calls.Tree);
        Instrumented.Thread.Context->HotLimit = 48 << 10;
        Func<long> work = () => program.Call(2);
        work();
        Instrumented.Count(() => 0, out _, "instr,branches");
        long compiled = JitInfo.GetCompiledMethodCount(currentThread: true);
        CounterReading reading = Instrumented.Count(work, out _, "instr,branches");
        Check.Equal(compiled, JitInfo.GetCompiledMethodCount(currentThread: true));
        Check.That(reading[0].Value > 100, reading);
    }

    [Scenario]
    public static void ARealPmuAgrees()
    {
        Instrumented.Require();
        Pmu.Require();
        Func<long> work = () =>
        {
            GroundTruth.RunInstructions(2_000_000_000);
            return OracleWorkloads.All.Sum(workload => workload.Run());
        };
        work();
        using var region = Pmc.StartCount("instr", Pmu.Hardware);
        work();
        long byPmu = region.StopCount()[0].Value;
        Check.Near(byPmu, Instrumented.Count(work, out _)[0].Value, byPmu * 0.001);
    }
}
