using System.Runtime.CompilerServices;
using PmcNet.Instrumentation;

namespace PmcNet.Scenarios.Sampling;

internal static class InstrumentedSamples
{
    private static readonly SamplingOptions Instrumented = new() { Backend = CountBackend.Instrumented };

    [Scenario]
    public static void ThresholdsAreOvershotByABlockAtMost()
    {
        Require();
        SampleList rows = Rows.Collect(
            "instr:ebs=10000000,branches,page-faults,task-clock,user_time", Instrumented, () => GroundTruth.RunInstructions(500_000_000));
        SampleRow[] samples = rows.OfKind(SampleKind.Threshold);
        Check.Equal(50, samples.Length);
        Check.Near(0, samples.Select((_, i) => samples[..(i + 1)].Total("instr") - (i + 1) * 10_000_000L).Max(Math.Abs), 64);
        Check.That(
            samples[1..].All(s => s["instr"].Source == CounterSource.Instrumented && Math.Abs(s["branches"].Value - 5_000_000) < 64), rows);
        Check.That(
            samples.All(s => s["task-clock"] is { Status: CounterStatus.Perturbed, Value: > 0 } && s.ThreadId == Pmc.CurrentThreadId
                && s.Period == 10_000_000), rows);
        Check.Near(500_000_000, rows.Total("instr"), 2000);
    }

    [Scenario]
    public static void WithoutAPmuItIsChosenByItselfAndWorksUnderSeccomp()
    {
        Require();
        Sandbox.Refuse(Interop.Errno.EPERM, Sandbox.PerfEventOpen);
        SampleList rows = Rows.Collect("instr:ebs=5000,page-faults,task-clock", null, () => GroundTruth.TouchFreshPages(10_000));
        Check.That(
            rows.Count > 5 && rows.All(row => row["instr"].Source == CounterSource.Instrumented && row["task-clock"].Value > 0), rows);
        Check.Near(10_000, rows.OfKind(SampleKind.Threshold).Total("page-faults"), 1500);
        Check.Near(10_000, rows.Total("page-faults"), 200);
        Check.Equal(UnavailableCause.Seccomp, Rows.Throws<PmcException>(() => Pmc.CollectSamples("instr:ebs=5000", Rows.Process)).Cause);
    }

    [Scenario]
    public static void CallChainsLeadToTheCallers()
    {
        Require();
        SampleRow[] samples = Rows.Collect("instr:ebs=1000000", Instrumented with { CallChains = true }, () => ThresholdSamples.Outer(100))
            .OfKind(SampleKind.Threshold);
        ulong outer = ThresholdSamples.CodeOf(ThresholdSamples.Outer);
        Check.That(samples.Length > 5 && samples.Count(s => s.CallChain.ToArray().Any(frame => frame - outer < 64)) > samples.Length / 2);
    }

    [Scenario]
    public static void ASlowCallbackLosesSamplesButNoInstructions()
    {
        Require();
        long instructions = 0;
        using var session = Pmc.StartSampling("instr:ebs=10000", (in Sample s) =>
        {
            instructions += s[0].Value;
            Thread.Sleep(1);
        }, Instrumented with { BufferSize = 1 });
        GroundTruth.RunInstructions(100_000_000);
        SamplingSummary done = session.Stop();
        Check.That(done.Lost > 0 && instructions >= 100_000_000, done);
        Check.Near(instructions / 10_000, done.Delivered - done.Remainders + done.Lost, 1);
    }

    [Scenario]
    public static void AnotherThreadMayStopItAndTheOwnerMayEndFirst()
    {
        Require();

        // The stop may come before the first loop below, which would leave its compilation to the counted one.
        CountLoop();
        for (int i = 0; i < 30; i++)
        {
            using SampleCollector collector = Pmc.CollectSamples("instr:ebs=1000,page-faults", Instrumented);
            Task<SampleList> stopping = Task.Run(collector.Stop);
            while (!stopping.IsCompleted)
                GroundTruth.RunInstructions(100_000);
            Check.That(stopping.Result[^1] is { Kind: SampleKind.Stop } last && last[0].Value >= 0);
            Check.Near(1_000_000, CountLoop(), 2000);
        }

        SampleCollector orphan = null;
        Rows.OnThread(() =>
        {
            orphan = Pmc.CollectSamples("instr:ebs=1000000", Instrumented);
            GroundTruth.RunInstructions(10_000_000);
        });
        Check.That(orphan.Completion.Wait(10_000));
        Check.That(orphan.Stop() is { Count: > 10 } rows && rows[^1].Kind == SampleKind.Exit);
    }

    [Scenario]
    public static void ASecondSessionOnTheThreadIsRefusedAndTheFirstGoesOn()
    {
        Require();
        using SampleCollector first = Pmc.CollectSamples("instr:ebs=10000000", Instrumented);
        Check.That(
            Rows.Throws<PmcException>(() => Pmc.CollectSamples("instr:ebs=5", Instrumented)).Message.Contains(
                "already", StringComparison.Ordinal));
        GroundTruth.RunInstructions(100_000_000);
        Check.That(first.Stop().Total("instr") >= 100_000_000);
    }

    private static void Require() => Check.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static long CountLoop()
    {
        using var region = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented });
        GroundTruth.RunInstructions(1_000_000);
        return region.StopCount()[0].Value;
    }
}
