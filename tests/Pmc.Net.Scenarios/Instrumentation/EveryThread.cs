using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling;

namespace PmcNet.Scenarios;

/// <summary>The whole process, with every thread instrumented.</summary>
internal static unsafe class EveryThread
{
    private const long Loop = 400_000_000;

    public static CountOptions Options { get; } = new() { Scope = CountScope.Process, Backend = CountBackend.Instrumented };

    [Scenario]
    public static void FourThreadsReadTheSumOfTheirLoops()
    {
        Instrumented.Require();
        for (int run = 0; run < 3; run++)
        {
            // Two are asleep when the region begins, and two are born in it.
            using var go = new ManualResetEventSlim(false, spinCount: 0);
            Thread[] threads = [.. Enumerable.Range(1, 4).Select(i => Named($"loop {i}", () =>
            {
                go.Wait();
                GroundTruth.RunInstructions(i * Loop);
            }))];
            threads[0].Start();
            threads[1].Start();
            using CountRegion region = Pmc.StartCount("instr,branches,syscalls,task-clock", Options);
            threads[2].Start();
            threads[3].Start();
            go.Set();
            Array.ForEach(threads, thread => thread.Join());
            CounterReading reading = region.StopCount();

            Check.That(reading[0] is { Status: CounterStatus.Exact, Source: CounterSource.Instrumented }, reading[0].Reason);
            Check.Equal(CounterStatus.Perturbed, reading[3].Status);
            IReadOnlyList<BreakdownRow> rows = reading.Breakdown(BreakdownBy.Thread);
            Check.Equal(reading[0].Value, rows.Sum(row => row.Reading[0].Value));
            Check.That(rows.Any(row => row.ThreadName == ".NET Finalizer"), reading);

            // The first run also compiles. Later the tiered compiler, unless it is off, has a row for optimising what ran before.
            if (run == 0)
                continue;
            long Compiling(int i) => rows.Where(row => row.ThreadName.StartsWith(".NET Tiered", StringComparison.Ordinal))
                .Sum(row => row.Reading[i].Value);
            Check.Near(10 * Loop, reading[0].Value - Compiling(0), 10 * Loop * 0.001);
            Check.Near(5 * Loop, reading[1].Value - Compiling(1), 5 * Loop * 0.001);
            for (int i = 1; i <= 4; i++)
                Check.Near(i * Loop, rows.Single(row => row.ThreadName == $"loop {i}").Reading[0].Value, Loop * 0.001);
        }
    }

    [Scenario]
    public static void TheFirstRegionsDoNotCountTheLibrarysCompilation()
    {
        Instrumented.Require();
        int self = Libc.GetThreadId();
        using CountRegion region = Pmc.StartCount("instr", Options);
        CounterReading reading = region.StopCount();
        Check.Near(0, reading.Breakdown(BreakdownBy.Thread).Single(row => row.ThreadId == self).Reading[0].Value, 20_000);
    }

    [Scenario]
    public static void AutoInstrumentsNothingAndSaysHowToAsk()
    {
        Instrumented.Require();
        CounterValue value = Pmc.StartCount("syscalls", Options with { Backend = CountBackend.Auto }).StopCount()[0];
        Check.That(value.Reason.Contains("CountBackend.Instrumented") && !value.HasValue && Installation.Process == null, value);
    }

    /// <summary>Needs tiered compilation off, since its thread would add to each count.</summary>
    [Scenario(Explicit = true)]
    public static void RegionsOfAThreadAndOfTheProcessNest()
    {
        Instrumented.Require();
        Func<long> work = Spends;
        work();
        long alone = Instrumented.Count(work, out _)[0].Value;
        for (int run = 0; run < 2; run++)
        {
            using CountRegion enclosing = Pmc.StartCount("instr", Instrumented.Options);
            using CountRegion outer = Pmc.StartCount("instr,branches", Options);
            work();
            enclosing.Dispose();
            CounterReading first = outer.Read();
            long own = Task.Factory.StartNew(() => Instrumented.Count(work, out _)[0].Value, TaskCreationOptions.LongRunning).Result;
            using CountRegion inner = Pmc.StartCount("instr", Options);
            work();
            inner.Dispose();
            outer.Pause();
            work();
            outer.Resume();
            CounterReading whole = outer.StopCount();

            Check.Equal(alone, own);
            if (run == 0)
                continue;
            Check.Near(Loop, enclosing.StopCount()[0].Value, Loop * 0.01);
            Check.Near(Loop, inner.StopCount()[0].Value, Loop * 0.01);
            Check.Near(3 * Loop, whole[0].Value, Loop * 0.01);
            Check.Near(1.5 * Loop, whole[1].Value, Loop * 0.005);
            Check.Equal((CounterStatus.Exact, whole[0].Value - first[0].Value), (whole[0].Status, whole.Since(first)[0].Value));
        }
    }

    [Scenario]
    public static void TwoHundredIdleThreadsTakeUnderAMebibyteEach()
    {
        Instrumented.Require();

        // The runtime's compiler thread does much, and is charged to the others. By the third batch it has little left to do.
        Check.Near(0.5, Enumerable.Range(0, 3).Min(_ => MebibytesForEachOf(200)), 0.5);
    }

    [Scenario]
    public static void ThreadsThatComeAndGoShareAFewCaches()
    {
        Instrumented.Require();
        using CountRegion region = Pmc.StartCount("instr", Options);
        int before = Resources.OwnMappings;
        for (int i = 0; i < 300; i++)
        {
            Thread thread = Named("brief", () => GroundTruth.RunInstructions(1_000_000));
            thread.Start();
            thread.Join();
        }

        Check.Near(before, Resources.OwnMappings, 40);
        using (Process child = Process.Start("true"))
            child.WaitForExit();
        CounterReading reading = region.StopCount();
        Check.Equal(CounterStatus.Exact, reading[0].Status);
        Check.Equal(
            300, reading.Breakdown(BreakdownBy.Thread).Count(row => row is { ThreadName: "brief", Reading: [{ Value: > 1_000_000 }] }));
    }

    [Scenario]
    public static void AProfileHasEachThreadsStacks()
    {
        Instrumented.Require();
        using ProfileSession session = Profiler.Start(options: new ProfileOptions { Scope = Options.Scope, Backend = Options.Backend });
        Thread worker = Named("worker", () => Spends());
        worker.Start();
        Spends();
        worker.Join();
        Profile profile = session.Stop();

        MethodCost spends = profile.Methods.Single(method => method.Name.EndsWith(".Spends()", StringComparison.Ordinal));
        Check.That(profile is { IsExact: true, IsPartial: false } && spends.Calls == 2, profile);
        Check.Near(2 * Loop, spends.Total, Loop * 0.01);
        Check.Near(Loop, profile.Methods.Single(method => method.Name == "[thread worker]").Total, Loop * 0.05);
    }

    [Scenario]
    public static void APatchThatNoCallAnnouncesIsSeenByALaterRegion()
    {
        Instrumented.Require();
        byte[] returns77 = [0xB8, 77, 0, 0, 0, 0xC3];
        var lowestBit = (delegate* unmanaged<long, int>)Libc.Export("ffsll");
        using (Pmc.StartCount("instr", Options))
            Check.Equal(3, lowestBit(4));
        using (var memory = File.OpenHandle("/proc/self/mem", FileMode.Open, FileAccess.Write))
            RandomAccess.Write(memory, returns77, (long)lowestBit);

        Thread.Sleep(110);
        using (Pmc.StartCount("instr", Options))
            Check.Equal(77, lowestBit(4));
    }

    [Scenario]
    public static void SystemCallsAreCountedExactlyByAnOrdinaryUser()
    {
        const int GetParent = 110;
        Instrumented.Require();
        Func<long> calls = () => Enumerable.Range(0, 1000).Sum(_ => Call(GetParent) + Call(SystemCalls.Yield));
        calls();
        Sandbox.BecomeOrdinaryUser();
        Instrumented.Count(calls, out _, "syscalls");
        using (Instrumented.SignalStorm())
            Check.That(Enumerable.Range(0, 5).Any(_ => Instrumented.Count(calls, out long _, "syscalls")[0].Value == 2000));

        using CountRegion region = Pmc.StartCount("syscalls,instr");
        Call(GetParent);
        Check.That(region.StopCount() is [{ Value: 1, Reason: null }, { Source: CounterSource.Instrumented }], region.StopCount());
        Check.That(Pmc.StartCount("syscalls", Pmu.Hardware).StopCount()[0].Reason.Contains("Only the instrumented source"));
    }

    public static Thread Named(string name, Action run) => new(() => run()) { Name = name, IsBackground = true };

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static double MebibytesForEachOf(int count)
    {
        var options = new ProfileOptions { Scope = CountScope.Process };
        using var turns = new SemaphoreSlim(0);
        (int done, bool isOver) = (0, false);
        Thread[] threads = [.. Enumerable.Range(0, count).Select(_ => Named("idle", () =>
        {
            for (; !Volatile.Read(ref isOver); Interlocked.Increment(ref done))
            {
                turns.Wait();
                GroundTruth.RunInstructions(1000);
                Thread.Sleep(100);
            }
        }))];
        void WakeAll()
        {
            done = 0;
            turns.Release(count);
            Check.That(Resources.Eventually(() => Volatile.Read(ref done) == count));
        }

        Array.ForEach(threads, thread => thread.Start());
        for (int round = 0; round < 4; round++)
            WakeAll();

        long before = Environment.WorkingSet;
        using ProfileSession session = Profiler.StartExact(options);
        WakeAll();
        long growth = Environment.WorkingSet - before;
        Volatile.Write(ref isOver, true);
        turns.Release(count);
        Array.ForEach(threads, thread => thread.Join());

        // Naming the frames of so many threads would take far longer than all the rest.
        session.LeavesRecorder = true;
        session.Stop();
        using var recorder = (Profiling.Recording.ProcessRecorder)session.Recorder;
        Check.That(recorder.Gaps is null && recorder.Trees.Count > count, (recorder.Gaps, recorder.Trees.Count));
        return growth / (double)count / (1 << 20);
    }

    private static long Spends()
    {
        GroundTruth.RunInstructions(Loop);
        return 0;
    }

    /// <summary>A system call that is not repeated after a signal. It returns the negative error number.</summary>
    public static long Call(long number, long a = 0, long b = 0, long c = 0, long d = 0) =>
        Libc.syscall((nint)number, (nint)a, (nint)b, (nint)c, (nint)d, 0) is >= 0 and var result ? result : -Marshal.GetLastPInvokeError();
}
