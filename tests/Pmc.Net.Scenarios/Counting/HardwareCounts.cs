using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

internal static class HardwareCounts
{
    private const long Length = 20_000_000;

    private static readonly CountOptions ByRead = Pmu.Hardware with { ForbidUserReads = true };

    [Scenario(NeedsPmu = true)]
    public static void AKnownLoopReadsItsLengthByBothPaths()
    {
        Pmu.Require();
        using var access = Pmu.SetInGuest("perf_user_access", "1");
        long[] counts = [.. new[] { Pmu.Hardware, ByRead }.Select(options =>
        {
            Loop("instr,cycles", options, 2);
            CounterReading reading = Loop("instr,cycles", options, Length);
            Console.WriteLine(reading);
            Check.That(reading.All(value => value is { Status: CounterStatus.Exact, Source: CounterSource.Hardware }), reading);
            Check.Near(Length, reading["instr"].Value, Length * 0.0001);
            Check.That(reading["cycles"].Value > Length / 10 && reading.ToString().Contains("insn per cycle"));
            if (Pmu.IsEmulated)
            {
                Check.Near(Length, reading["cycles"].Value, Length * 0.0001);
                Check.Near(Length, reading["instr"].TimeEnabled, Length * 0.2);
            }

            return reading["instr"].Value;
        })];
        Check.Near(counts[0], counts[1], Pmu.IsEmulated ? 5 : Length * 0.0001);
    }

    [Scenario(NeedsPmu = true)]
    public static void AnEmptyRegionReadsNothingBeforeAndAfterTiering()
    {
        Pmu.Require();
        using var access = Pmu.SetInGuest("perf_user_access", "1");
        foreach (CountOptions options in new[] { Pmu.Hardware, ByRead })
        {
            using CounterGroup group = CounterGroup.Open("instr,cycles", options);
            var values = new CounterValue[2];
            for (int phase = 0; phase < 4; phase++)
            {
                // Raw less Overhead, because Value stops at zero and would hide an overhead that is too large.
                long Least(Func<CounterValue> region) =>
                    Enumerable.Range(0, 50).Select(_ => region()).Min(value => value.Raw - value.Overhead);
                Check.Near(0, Least(() => Empty(options)), 5);
                Check.Near(0, Least(() => EmptyWithPauses(options)), 15);
                Check.Near(0, Least(() => Empty(group, values)), 5);
                Check.Near(0, Least(() => EmptyIntoArray(group, values)), 5);
                Thread.Sleep(150);
            }

            Check.That(values[0].Overhead > 10, values[0].Overhead);
        }
    }

    [Scenario(NeedsPmu = true)]
    public static void UserSpaceReadsMakeNoSystemCallAndAreShort()
    {
        Pmu.Require();
        Pmu.RequireUserReads();
        using var access = Pmu.SetInGuest("perf_user_access", "1");
        Task.Factory.StartNew(() =>
        {
            using CounterGroup group = CounterGroup.Open("instr,cycles", Pmu.Hardware);
            Check.That(group.Counters.ReadsInUserSpace, group.Counters.UserReadObstacle);

            // Counted by a counter that the library does not manage, so that the group has the PMU to itself as far as it knows.
            var attr = new PerfEventAttr
            {
                Type = PerfType.Hardware,
                Config = 1,
                Bits = PerfEventBits.ExcludeHypervisor | PerfEventBits.ExcludeKernel,
            };
            using DescriptorHandle outer = Kernel.Real.Open(attr, PerfTarget.CallingThread, null, out _);
            var values = new CounterValue[2];
            long Least(int pairs) => Enumerable.Range(0, 10).Min(_ => CountPairs(outer, group, values, pairs));
            double pair = (Least(200) - Least(100)) / 100.0;
            Console.WriteLine($"  start + stop: {pair} instructions");

            // x64 has no load or store of a register pair, and its routines have a fence and a merge of two halves.
            Check.That(pair is > 50 && pair <= (Platform.IsX64 ? 400 : 300), pair);

            Sandbox.Refuse(Errno.EPERM, Sandbox.Read, Platform.IsX64 ? 16 : 29);
            Empty(group, values);
            Check.That(values.All(value => value.Status == CounterStatus.Exact), values[0]);
        }, TaskCreationOptions.LongRunning).GetAwaiter().GetResult();
    }

    [Scenario(NeedsPmu = true)]
    public static void ReadsFallBackWhenUserAccessIsWithdrawn()
    {
        Pmu.Require();
        Check.SkipUnless(Pmu.IsEmulated, "It changes a kernel setting, so it runs only in the guest.");
        Pmu.RequireUserReads();
        CounterGroup group;
        using (Pmu.SetInGuest("perf_user_access", "1"))
            group = CounterGroup.Open("instructions", Pmu.Hardware);
        using (group)
        {
            GroundTruth.RunInstructions(2);
            Thread.Sleep(1);
            var values = new CounterValue[1];
            group.Start();
            GroundTruth.RunInstructions(Length);
            group.Stop(values);
            Check.Near(Length, values[0].Value, Length * 0.0001);
        }
    }

    [Scenario(NeedsPmu = true)]
    public static void TwelveEventsAreMultiplexedAndScaled()
    {
        Pmu.Require();
        long length = Pmu.AsLongAs(600_000_000);
        CounterReading reading = Loop(Instructions(12), Pmu.Hardware, length);
        Console.WriteLine(reading);
        Check.That(reading.All(value => value is { Status: CounterStatus.Scaled, Coverage: > 0.05 and < 1 }), reading);
        foreach (CounterValue value in reading)
            Check.Near(length, value.Value, length * (Pmu.IsEmulated ? 0.01 : 0.1));
    }

    [Scenario(NeedsPmu = true)]
    public static void BracesStayTogetherOrSayWhyNot()
    {
        Pmu.Require();
        CounterReading tooMany = Loop($"{{{Instructions(20)}}},cycles", Pmu.Hardware, Length);
        Check.That(
            tooMany.SkipLast(1).All(value => value.Cause == UnavailableCause.GroupDoesNotFit) && tooMany["cycles"].HasValue, tooMany);

        CounterReading weak = Loop($"{{{Instructions(20)}}}:W", Pmu.Hardware, Pmu.AsLongAs(Length * 20));
        Check.That(weak.All(value => value.Status == CounterStatus.Scaled), weak);

        CounterReading pair = Loop($"{Instructions(11)},{{instr,cycles,task-clock}}", Pmu.Hardware, Pmu.AsLongAs(Length * 20));
        Check.That(
            pair["instr"].Status == CounterStatus.Scaled && pair.TakeLast(3).DistinctBy(value => value.TimeRunning).Count() == 1, pair);
    }

    [Scenario(NeedsPmu = true)]
    public static void IdleGroupsDoNotCrowdOutLiveOnes()
    {
        Pmu.Require();
        using CounterGroup idle = CounterGroup.Open(Instructions(3), Pmu.Hardware);
        for (int round = 0; round < 2; round++)
        {
            for (int set = 0; set < 6; set++)
            {
                CounterReading reading = Loop($"instr,instructions/name=set{set}/", Pmu.Hardware, Length * 2);
                Check.That(reading.All(value => value.Status == CounterStatus.Exact), reading);
            }
        }

        using var outer = Pmc.StartCount("instr", Pmu.Hardware);
        for (int set = 0; set < 6; set++)
            Loop($"instr,instructions/name=set{set}/", Pmu.Hardware, 2);
        GroundTruth.RunInstructions(Length * 4);
        Check.That(outer.StopCount()[0] is { Status: CounterStatus.Exact, Value: > Length * 4 }, outer.StopCount());
    }

    [Scenario(NeedsPmu = true)]
    public static void ASetThatFirstMeetsACrowdedPmuIsWholeAndCalibratedOnceItIsAlone()
    {
        Pmu.Require();
        static string Three(string name) => $"{{{string.Join(',', Enumerable.Repeat($"instructions/name={name}/", 3))}}}";
        static void IsCalibrated(string events) =>
            Check.That(
                Loop(events, Pmu.Hardware, 2) is var reading
                    && reading.All(value => value is { Status: CounterStatus.Exact, Overhead: > 0 }), events);

        // Idle sets that together fill the PMU.
        foreach (string name in new[] { "a", "b", "c", "d" })
            IsCalibrated(Three(name));

        using (Pmc.StartCount(string.Join(',', Enumerable.Repeat("instr:D", 5)), Pmu.Hardware))
        {
            CounterValue crowded = Loop(Three("late"), Pmu.Hardware, 2)[0];
            Check.That(crowded.Overhead > 0 || crowded.Reason is not null, crowded);
        }

        IsCalibrated(Three("late"));
    }

    [Scenario(NeedsPmu = true)]
    public static void AnOrdinaryUserCountsUserModeOnly()
    {
        Pmu.Require();
        Check.SkipUnless(Pmu.IsEmulated, "It changes a kernel setting, so it runs only in the guest.");
        foreach (string level in new[] { "2", "3" })
        {
            using var paranoid = Pmu.SetInGuest("perf_event_paranoid", level);
            CounterReading reading = Task.Factory.StartNew(() =>
            {
                // The bare call changes this thread's user alone.
                const int SetUserId = 146;
                Check.Equal(0, (int)Libc.syscall(SetUserId, 65534, 0, 0, 0, 0));
                return Loop($"instr,instr:k,page-faults/name=level{level}/", Pmu.Hardware, Length);
            }, TaskCreationOptions.LongRunning).Result;
            Check.That(
                reading[0].HasValue == (level == "2") && reading[1].Reason.Contains($"paranoid is {level}") && reading[2].HasValue,
                reading);
        }
    }

    private static string Instructions(int count) => string.Join(',', Enumerable.Range(0, count).Select(i => $"instructions/name=i{i}/"));

    private static CounterReading Loop(string events, CountOptions options, long length)
    {
        using var region = Pmc.StartCount(events, options);
        GroundTruth.RunInstructions(length);
        return region.StopCount();
    }

    private static CounterValue Empty(CountOptions options)
    {
        using var region = Pmc.StartCount("instr,cycles", options);
        return region.StopCount()[0];
    }

    private static CounterValue EmptyWithPauses(CountOptions options)
    {
        using var region = Pmc.StartCount("instr,cycles", options);
        region.Pause();
        GroundTruth.RunInstructions(1000);
        region.Resume();
        region.Read();
        return region.StopCount()[0];
    }

    private static CounterValue EmptyIntoArray(CounterGroup group, CounterValue[] values)
    {
        group.Start();
        group.Stop(values);
        return values[0];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static CounterValue Empty(CounterGroup group, Span<CounterValue> values)
    {
        group.Start();
        group.Stop(values);
        return values[0];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static unsafe long CountPairs(DescriptorHandle outer, CounterGroup group, Span<CounterValue> values, int pairs)
    {
        long before, after;
        Libc.ReadWithoutBlocking(outer.Number, &before, sizeof(long));
        for (int i = 0; i < pairs; i++)
        {
            group.Start();
            group.Stop(values);
        }

        Libc.ReadWithoutBlocking(outer.Number, &after, sizeof(long));
        return after - before;
    }
}
