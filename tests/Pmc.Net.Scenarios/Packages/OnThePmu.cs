using PmcNet.Profiling;
using PmcNet.Testing;

namespace PmcNet.Scenarios;

/// <summary>The hardware paths of the packages that build on the core.</summary>
internal static class OnThePmu
{
    [Scenario(NeedsPmu = true)]
    public static void ABudgetUsesThePmuAndNeverPassesOnAScaledCount()
    {
        Pmu.Require();
        var options = new BudgetOptions { Backend = Pmu.IsEmulated ? null : CountBackend.Hardware };
        BudgetResult result = Budget.Instructions(101_000, () => GroundTruth.RunInstructions(100_000), options);
        Check.Equal(CounterSource.Hardware, result.Source);

        // In a Debug build the lambda takes some fifty instructions of its own.
        Check.Near(100_000, result.Measured, 150);

        // With the PMU shared among many groups, no run of this length has a counter throughout.
        using var crowd = Pmc.StartCount(string.Join(',', Enumerable.Repeat("{instr,instr,instr,instr,instr,instr}:W", 3)), Pmu.Hardware);
        try
        {
            Budget.Instructions(long.MaxValue, () => GroundTruth.RunInstructions(Pmu.AsLongAs(20_000_000)), options);
            Check.That(false, "a multiplexed count passed");
        }
        catch (BudgetInconclusiveException inconclusive)
        {
            Check.That(inconclusive.Message.Contains("counter"), inconclusive.Message);
        }
    }

    [Scenario(NeedsPmu = true)]
    public static void AProfileOfCyclesFindsTheLoop()
    {
        Pmu.Require();
        using ProfileSession session = Profiler.Start(options: new ProfileOptions { Frequency = 1000 });
        Spin(Pmu.AsLongAs(100_000_000));
        Profile profile = session.Stop();
        Console.WriteLine(profile);
        Check.That(
            profile.Event == "cycles" && profile.Methods[0].Name.EndsWith("OnThePmu.Spin(long)", StringComparison.Ordinal)
                && profile.Methods[0].Self > 0.9 * profile.Total);
    }

    [Scenario(NeedsPmu = true)]
    public static void PerfDataHoldsTheSamplesOfTwoHardwareEvents()
    {
        Pmu.Require();
        string path = Path.GetTempFileName();
        using PerfRecording recording = Profiler.Record(path, "cycles,instructions:ebs=1000000", new ProfileOptions { Frequency = 1000 });
        long steps = Pmu.AsLongAs(30_000_000);
        Spin(steps);
        recording.Stop();
        IReadOnlyList<Profile> profiles = Profile.LoadAll(path);
        Array.ForEach([path, .. recording.PerfMaps], File.Delete);
        Check.That(profiles.Count >= 2 && profiles.Max(profile => profile.Total) > 3 * steps, profiles[^1]);
        Check.That(profiles.MaxBy(profile => profile.Total).Methods[0].Name.EndsWith("OnThePmu.Spin(long)", StringComparison.Ordinal),
            profiles[0]);
    }

    [Scenario(NeedsPmu = true)]
    public static void TheDefaultFrequencyFollowsALoweredLimit()
    {
        Check.SkipUnless(Pmu.IsEmulated, "It changes a kernel setting, so it runs only in the guest.");
        using var limit = Pmu.SetInGuest("perf_event_max_sample_rate", "1000");
        using ProfileSession session = Profiler.Start();
        Spin(20_000_000);
        Check.That(session.Stop().Samples > 20, session.Stop());

        // A frequency that was asked for is not changed in silence.
        PmcException refusal = Sampling.Rows.Throws<PmcException>(() => Profiler.Start(options: new ProfileOptions { Frequency = 4000 }));
        Check.That(refusal.Message.Contains("which is 1000"), refusal);
    }

    [System.Runtime.CompilerServices.MethodImpl(Perf.CalibratedPath.Fixed)]
    private static long Spin(long steps)
    {
        long value = 1;
        for (long i = 0; i < steps; i++)
            value = value * 31 + i;
        return value;
    }
}
