using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using PmcNet.Profiling;
using PmcNet.Profiling.Timelines;

namespace PmcNet.Scenarios;

/// <summary>
/// Methods that wait or allocate in known shares. What is reported rests on each runtime's events and each C library's frames.
/// </summary>
internal static class WaitsAndAllocations
{
    private const MethodImplOptions Kept = MethodImplOptions.NoInlining | MethodImplOptions.NoOptimization;
    private const double Points = 0.03;

    private static readonly object Gate = new();

    public static object Last { get; private set; }

    [Scenario]
    public static void SleepingAndWaitingForALockHaveTheirShares()
    {
        Check.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        using ProfileSession session = Profiler.Start("off-cpu");
        (double slept, double waited) = (0, 0);
        for (int round = 0; round < 3; round++)
        {
            slept += SecondsOf(() => Sleep(70));
            waited += WhileTheGateIsHeld(130, () => SecondsOf(WaitForLock));
        }

        Profile profile = session.Stop();
        (double sleep, double wait) = (TotalOf(profile, "Allocations.Sleep(int)"), TotalOf(profile, ".WaitForLock()"));
        Check.Near(slept / (slept + waited), sleep / (sleep + wait), Points);
        Check.Near(slept + waited, (sleep + wait) / 1e9, Points * (slept + waited));
        Check.That(TotalOf(profile, "[blocked]") >= 0.9 * (sleep + wait), profile);
        Check.That(TotalOf(profile, nameof(SleepingAndWaitingForALockHaveTheirShares) + "()") >= sleep + wait, profile);
    }

    [Scenario]
    public static void ADeepWaitHasItsWholeStackOrIsMarkedAsCut()
    {
        Check.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        using ProfileSession session = Profiler.Start("off-cpu");
        SleepAtDepth(200);
        SleepAtDepth(3000);
        Profile profile = session.Stop();
        double whole = TotalOf(profile, nameof(ADeepWaitHasItsWholeStackOrIsMarkedAsCut) + "()"), cut = TotalOf(profile, "[cut stacks]");
        Check.That(cut > 45e6 && whole + cut >= TotalOf(profile, "SleepAtDepth(int)") && whole + cut > 90e6, profile);
        Sampling.Rows.Throws<ArgumentException>(() => Profiler.Start("off-cpu", new ProfileOptions { Target = CountTarget.Cgroups("/") }));
    }

    [Scenario]
    public static void AThreadThatCompetesForItsCpuIsPreempted()
    {
        Check.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);
        using var done = new CancellationTokenSource();
        for (int i = 0; i < 2 * Environment.ProcessorCount; i++)
            new Thread(() => SpinWhile(() => !done.IsCancellationRequested)) { IsBackground = true }.Start();

        using ProfileSession session = Profiler.Start("off-cpu");
        using CountRegion region = Pmc.StartCount("task-clock");
        var clock = Stopwatch.StartNew();
        SpinWhile(() => clock.ElapsedMilliseconds < 300);
        CounterReading reading = region.StopCount();
        done.Cancel();
        Profile profile = session.Stop();
        double away = reading.Elapsed.TotalNanoseconds - reading[0].Value;
        Check.That(away > 50e6 && TotalOf(profile, "[preempted]") > 0.8 * away, $"{away} ns were spent away.\n{profile}");
    }

    [Scenario]
    public static void AnOrdinaryUserGetsTheTimeOfEachThread()
    {
        Check.SkipUnless(ThisMachine.HasPerfEvents && ThisMachine.Paranoid == 2, "Ordinary users get no switches, or get stacks too.");
        Sandbox.BecomeOrdinaryUser();
        CheckByThread("has no stacks");
    }

    [Scenario]
    public static void WithNoEventsTheSchedulersTotalsServeAndATimelineKeepsItsRegions()
    {
        Check.SkipUnless(File.Exists("/proc/self/schedstat"), "This kernel keeps no totals of the scheduler.");
        Sandbox.Refuse(Errno.EPERM, Sandbox.PerfEventOpen);
        CheckByThread("scheduler's totals");

        using TimelineSession session = Timeline.Start();
        session.Region("kept").Dispose();
        Timeline timeline = session.Stop();
        Check.That(timeline.Data.Spans.Any(span => span.Name == "kept") && timeline.Notes[0].Contains("when threads ran"), timeline);
    }

    [Scenario]
    public static void AllocationsHaveTheirSharesAndAddUpToTheRuntimesCount()
    {
        // An array has a header of 24 bytes. The rounds have no common length, which would be in step with the ticks of .NET 8.
        var random = new Random(1);
        using ProfileSession session = Profiler.Start("allocated_bytes");
        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int round = 0; round < 1000; round++)
        {
            int units = random.Next(50, 150);
            AllocateBytes(units * 60, 128 - 24);
            AllocateLongs(units * 4, (960 - 24) / sizeof(long));
            AllocateStrings(units * 40);
        }

        long allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        Profile profile = session.Stop();
        Check.Near(allocated, profile.Total, 10_000);
        Check.Equal(0, profile.LostSamples);
        foreach (var (name, share) in new[] { ("AllocateBytes(int, int)", 0.6), ("new long[]", 0.3), ("AllocateStrings(int)", 0.1) })
            Check.Near(share, TotalOf(profile, name) / profile.Total, Points, name);
    }

    [Scenario]
    public static void ATimelineHasStatesCollectionsCompilationsRegionsAndCounters()
    {
        Check.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);
        using var regions = new NamedRegions(new NamedRegionOptions { Events = "task-clock" });
        using TimelineSession session = Timeline.Start();
        double ran = 0;
        void Work()
        {
            using (session.Region("asleep"))
                Sleep(150);
            var clock = Stopwatch.StartNew();
            using (regions.Measure("busy"))
                ran = SecondsOf(() => SpinWhile(() => clock.ElapsedMilliseconds < 100));
        }

        var worker = new Thread(Work) { Name = "worker" };
        worker.Start();
        worker.Join();
        GC.Collect();

        Timeline timeline = session.Stop();
        ThreadTimes times = timeline.Threads.Single(thread => thread.Name == "worker");
        Check.That(times.Blocked.TotalSeconds > 0.145 && times.Blocked + times.Running + times.Preempted < timeline.Duration, timeline);
        Check.That((times.Running + times.Preempted).TotalSeconds > 0.9 * ran, timeline);
        TimelineSpan Span(SpanKind kind, string part) => timeline.Data.Spans.First(span => span.Kind == kind && span.Name.Contains(part));
        TimelineSpan asleep = Span(SpanKind.Region, "asleep"), compiling = Span(SpanKind.Compilation, "WaitsAndAllocations.Sleep(int)");
        Check.That(asleep.Thread == times.ThreadId && asleep.Start < compiling.Start && compiling.End < asleep.End, compiling);
        Check.That(Span(SpanKind.Collection, "gen 2 collection, induced").Start > Span(SpanKind.Region, "busy").End);
        Check.That(Span(SpanKind.Pause, "paused").End > 0 && timeline.Data.Counters[0].Points.Any(point => point.Rate > 0.1));
    }

    private static void CheckByThread(string why)
    {
        using ProfileSession session = Profiler.Start("off-cpu");
        double slept = SecondsOf(() => Sleep(200));
        Profile profile = session.Stop();
        Check.That(TotalOf(profile, "[blocked]") / 1e9 is > 0.18 and var blocked && blocked < slept + 0.1, profile);
        Check.That(profile.Methods.Any(method => method.Name.Contains($"[thread {Pmc.CurrentThreadId} ")) && profile.Notes[0].Contains(why),
            profile);
    }

    private static double TotalOf(Profile profile, string end) =>
        profile.Methods.FirstOrDefault(method => method.Name.EndsWith(end, StringComparison.Ordinal))?.Total ?? 0;

    private static double SecondsOf(Action action)
    {
        long start = Stopwatch.GetTimestamp();
        action();
        return Stopwatch.GetElapsedTime(start).TotalSeconds;
    }

    private static double WhileTheGateIsHeld(int milliseconds, Func<double> wait)
    {
        using var isHeld = new ManualResetEventSlim();
        void Hold()
        {
            lock (Gate)
            {
                isHeld.Set();
                Thread.Sleep(milliseconds);
            }
        }

        new Thread(Hold).Start();
        isHeld.Wait();
        return wait();
    }

    private static void SpinWhile(Func<bool> goesOn)
    {
        while (goesOn())
            Thread.SpinWait(100);
    }

    [MethodImpl(Kept)]
    private static void Sleep(int milliseconds) => Thread.Sleep(milliseconds);

    [MethodImpl(Kept)]
    private static void SleepAtDepth(int depth)
    {
        if (depth == 0)
            Sleep(50);
        else
            SleepAtDepth(depth - 1);
    }

    [MethodImpl(Kept)]
    private static void WaitForLock()
    {
        lock (Gate)
            Last = null;
    }

    [MethodImpl(Kept)]
    private static void AllocateBytes(int count, int length)
    {
        for (int i = 0; i < count; i++)
            Last = new byte[length];
    }

    [MethodImpl(Kept)]
    private static void AllocateLongs(int count, int length)
    {
        for (int i = 0; i < count; i++)
            Last = new long[length];
    }

    /// <summary>Each takes 32 bytes.</summary>
    [MethodImpl(Kept)]
    private static void AllocateStrings(int count)
    {
        for (int i = 0; i < count; i++)
            Last = new string('x', 4);
    }
}
