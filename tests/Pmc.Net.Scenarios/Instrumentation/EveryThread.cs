using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling;
using static Iced.Intel.AssemblerRegisters;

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

            Check.Equal((CounterStatus.Exact, CounterSource.Instrumented), (reading[0].Status, reading[0].Source));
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
    public static void AutoInstrumentsNothingAndSaysHowToAsk()
    {
        Instrumented.Require();
        CounterValue value = Pmc.StartCount("syscalls", Options with { Backend = CountBackend.Auto }).StopCount()[0];
        Check.That(value.Reason.Contains("CountBackend.Instrumented") && !value.HasValue && Installation.Process == null, value);
    }

    [Scenario]
    public static void ASpinningThreadJoinsAndIsNativeAfterwards()
    {
        Instrumented.Require();
        using var spin = new Routine((a, self) =>
        {
            var top = a.CreateLabel();
            a.mov(rax, (long)self.Data);
            a.Label(ref top);
            a.inc(__qword_ptr[rax + 8]);
            a.cmp(__qword_ptr[rax], 0);
            a.je(top);
            a.ret();
        });
        int id = 0;
        Thread spinner = Named("spinner", () => spin.Call(id = Libc.GetThreadId()));
        spinner.Start();
        Check.That(Resources.Eventually(() => Volatile.Read(ref spin.Data[1]) > 0));
        for (int run = 0; run < 20; run++)
        {
            long outerStart = Volatile.Read(ref spin.Data[1]);
            using CountRegion region = Pmc.StartCount("instr", Options);
            long innerStart = Volatile.Read(ref spin.Data[1]);
            Thread.Sleep(5);
            long inner = Volatile.Read(ref spin.Data[1]) - innerStart;
            long counted = region.StopCount().Breakdown(BreakdownBy.Thread).Single(row => row.ThreadId == id).Reading[0].Value;
            long outer = Volatile.Read(ref spin.Data[1]) - outerStart;
            Check.That(counted >= 3 * (inner - 1) && counted <= 3 * (outer + 1), (inner, counted, outer));
            Check.That(Resources.Eventually(() => Installation.Process->Orders.Followers[id]->IsTranslating == 0));
        }

        *spin.Data = 1;
        spinner.Join();
    }

    [Scenario]
    public static void JoiningBreaksNoBlockedSystemCall()
    {
        const int Milliseconds = 1500, TimedOut = -110;
        Instrumented.Require();
        Pmc.StartCount("instr", Options).Dispose();
        var memory = (long*)NativeMemory.AllocZeroed(4096);
        long Time(int slot)
        {
            (memory[slot], memory[slot + 1]) = (1, 500_000_000);
            return (long)(memory + slot);
        }

        var pipe = (int*)(memory + 100);
        Call(22, (long)pipe);
        long poller = Call(291);
        (string Name, long Result, bool KeepsItsTime, Func<long> Call)[] calls =
        [
            ("nanosleep", 0, true, () => Call(35, Time(0))),
            ("clock_nanosleep", 0, true, () => Call(230, 1, 0, Time(2))),
            ("poll", 0, true, () => Call(7, 0, 0, Milliseconds)),
            ("ppoll", 0, true, () => Call(271, 0, 0, Time(4))),
            ("futex", TimedOut, true, () => Call(202, (long)(memory + 50), 0, 0, Time(6))),
            ("epoll_wait", 0, false, () => Call(232, poller, (long)(memory + 60), 1, Milliseconds)),
            ("read", 1, false, () => Call(0, pipe[0], (long)(memory + 70), 1)),
        ];
        Task<(long Result, long Elapsed)>[] sleepers = [.. calls.Select(call => Task.Factory.StartNew(
            () =>
            {
                var clock = Stopwatch.StartNew();
                return (call.Call(), clock.ElapsedMilliseconds);
            },
            TaskCreationOptions.LongRunning))];

        // A call that began its wait again would take this much longer.
        Thread.Sleep(Milliseconds * 2 / 3);
        for (int run = 0; run < 3; run++)
            Check.Equal(CounterStatus.Exact, Pmc.StartCount("instr", Options).StopCount()[0].Status);
        Call(1, pipe[1], (long)memory, 1);
        foreach (var (call, sleeper) in calls.Zip(sleepers))
        {
            Check.Equal((call.Name, call.Result), (call.Name, sleeper.Result.Result));
            Check.That(!call.KeepsItsTime || sleeper.Result.Elapsed is >= Milliseconds and < Milliseconds * 5 / 3, (call.Name, sleeper.Result));
        }
    }

    [Scenario]
    public static void ThreadsThatSleepBrieflyNeverSeeAnInterruptedCall()
    {
        Instrumented.Require();
        (bool isOver, int failures) = (false, 0);
        Thread[] threads = [.. Enumerable.Range(0, 4).Select(i => Named("napper", () =>
        {
            while (!Volatile.Read(ref isOver))
            {
                if ((i % 2 == 0 ? usleep(50) : poll(0, 0, 1)) != 0)
                    Interlocked.Increment(ref failures);
            }
        }))];
        Array.ForEach(threads, thread => thread.Start());
        for (int run = 0; run < 200; run++)
        {
            Check.Equal(CounterStatus.Exact, Pmc.StartCount("instr", Options).StopCount()[0].Status);
            Thread.Sleep(2);
        }

        Volatile.Write(ref isOver, true);
        Array.ForEach(threads, thread => thread.Join());
        Check.Equal(0, failures);
    }

    [Scenario]
    public static void AThreadThatCannotBeFollowedIsNamedAndTheTotalIsPartial()
    {
        Instrumented.Require();
        using var go = new ManualResetEventSlim();
        using var ready = new ManualResetEventSlim();
        Thread deaf = Named("deaf", () =>
        {
            long allButTheRuntimes = ~(1L << 33);
            Call(SystemCalls.SetSignalMask, 0, (long)&allButTheRuntimes, 0, sizeof(long));
            ready.Set();
            go.Wait();
        });
        deaf.Start();
        ready.Wait();
        CounterReading reading = Pmc.StartCount("instr", Options).StopCount();
        Profile profile = Profiler.StartExact(new ProfileOptions { Scope = CountScope.Process }).Stop();
        go.Set();
        deaf.Join();

        Check.That(reading[0] is { Status: CounterStatus.Partial, HasValue: true } && reading[0].Reason.Contains("deaf-"), reading);
        Check.That(reading.ToString().Contains("(partial)"), reading);
        Check.Equal("deaf", reading.Breakdown(BreakdownBy.Thread).Single(row => row.Reading[0].Status == CounterStatus.Partial).ThreadName);
        Check.That(profile.IsPartial && profile.Notes.Any(note => note.Contains("deaf-")), profile);

        using var far = new Routine((a, _) => a.db(0x8C, 0xC8, 0x50, 0x48, 0x8D, 0x05, 3, 0, 0, 0, 0x50, 0x48, 0xCB, 0xC3));
        using CountRegion region = Pmc.StartCount("instr", Options);
        far.Call(0);
        Check.That(region.StopCount()[0].Reason?.Contains("cannot translate") == true, region.StopCount());
        Check.Equal(CounterStatus.Exact, Pmc.StartCount("instr", Options).StopCount()[0].Status);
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
        const int Count = 200;
        Instrumented.Require();
        var options = new ProfileOptions { Scope = CountScope.Process };
        Profiler.StartExact(options).Dispose();
        using var barrier = new Barrier(Count + 1);
        Thread[] threads = [.. Enumerable.Range(0, Count).Select(_ => Named("idle", () =>
        {
            for (int phase = 0; phase < 3; phase++)
                barrier.SignalAndWait();
        }))];
        Array.ForEach(threads, thread => thread.Start());
        barrier.SignalAndWait();

        long before = Environment.WorkingSet;
        using ProfileSession session = Profiler.StartExact(options);
        barrier.SignalAndWait();
        Thread.Sleep(300);
        Check.Near(0.5, (Environment.WorkingSet - before) / (double)Count / (1 << 20), 0.5);
        barrier.SignalAndWait();
        Array.ForEach(threads, thread => thread.Join());
        Check.That(session.Stop() is { IsPartial: false } profile && profile.Methods.Any(method => method.Name == "[thread idle]"));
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
        Check.Equal(300, reading.Breakdown(BreakdownBy.Thread).Count(row => row is { ThreadName: "brief", Reading: [{ Value: > 1_000_000 }] }));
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

    private static Thread Named(string name, Action run) => new(() => run()) { Name = name, IsBackground = true };

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static long Spends()
    {
        GroundTruth.RunInstructions(Loop);
        return 0;
    }

    /// <summary>A system call that is not repeated after a signal. It returns the negative error number.</summary>
    private static long Call(long number, long a = 0, long b = 0, long c = 0, long d = 0) =>
        Libc.syscall((nint)number, (nint)a, (nint)b, (nint)c, (nint)d, 0) is >= 0 and var result ? result : -Marshal.GetLastPInvokeError();

    [DllImport("libc")]
    private static extern int usleep(int microseconds);

    [DllImport("libc")]
    private static extern int poll(nint descriptors, nint count, int milliseconds);
}
