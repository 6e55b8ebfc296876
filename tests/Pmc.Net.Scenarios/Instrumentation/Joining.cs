using System.Diagnostics;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling;
using static Iced.Intel.AssemblerRegisters;
using static PmcNet.Scenarios.EveryThread;

namespace PmcNet.Scenarios;

/// <summary>Moving threads into a region of the process and out again, whatever they are doing.</summary>
internal static unsafe class Joining
{
    private const int Pipe = 22;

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
        Call(Pipe, (long)pipe);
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
            Check.That(
                !call.KeepsItsTime || sleeper.Result.Elapsed is >= Milliseconds and < Milliseconds * 5 / 3, (call.Name, sleeper.Result));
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

    [Scenario]
    public static void AThreadInTheMiddleOfAWriteIsLeftAlone()
    {
        const int Bytes = 1 << 20;
        Instrumented.Require();
        var memory = (int*)NativeMemory.AllocZeroed(2 * Bytes);
        Call(Pipe, (long)memory);
        (int reading, int writing) = (memory[0], memory[1]);
        long written = 0;
        Thread writer = Named("writer", () => written = Call(SystemCalls.Write, writing, (long)memory, Bytes));
        writer.Start();
        long read = Call(SystemCalls.Read, reading, (long)memory + Bytes, 1);
        Thread.Sleep(100);

        CounterValue value = Pmc.StartCount("instr", Options).StopCount()[0];
        Check.That(value.Status == CounterStatus.Partial && value.Reason.Contains("writer-") && written == 0, value);
        while (read < Bytes)
            read += Call(SystemCalls.Read, reading, (long)memory + Bytes, Bytes);
        writer.Join();
        Check.Equal(Bytes, written);
    }

    [Scenario]
    public static void AThreadThatSleepsThroughARegionIsNativeAfterwards()
    {
        Instrumented.Require();
        var pipe = (int*)NativeMemory.AllocZeroed(64);
        Call(Pipe, (long)pipe);
        int id = 0;
        Thread reader = Named("reader", () =>
        {
            id = Libc.GetThreadId();
            Call(SystemCalls.Read, pipe[0], (long)(pipe + 2), 1);
        });
        reader.Start();
        Check.That(Resources.Eventually(() => BlockedCall.Of(id, out _) is { Number: SystemCalls.Read }));
        ulong native = BlockedCall.Of(id, out _).ReturnAddress;

        using (Pmc.StartCount("instr", Options))
            Check.That(Resources.Eventually(() => BlockedCall.Of(id, out _) is { } call && call.ReturnAddress != native));
        Check.That(Resources.Eventually(() => BlockedCall.Of(id, out _)?.ReturnAddress == native));
        Call(SystemCalls.Write, pipe[1], (long)pipe, 1);
        reader.Join();
    }

    [Scenario]
    public static void AThreadThatAHandlerTakesOutOfItsSleepIsNamed()
    {
        const int UserSignal = 10, Pause = 34, RspAt = 160;
        Instrumented.Require();
        using var escape = new Routine((a, _) =>
        {
            a.mov(rsp, __[rdx + RspAt]);
            a.ret();
        });
        using var sleep = new Routine((a, _) =>
        {
            a.mov(eax, Pause);
            a.syscall();
            a.ud2();
        });
        using IDisposable handler = escape.Handle(UserSignal);
        (int id, bool hasEscaped) = (0, false);
        Named("escaper", () =>
        {
            sleep.Call(id = Libc.GetThreadId());
            hasEscaped = true;
            Thread.Sleep(Timeout.Infinite);
        }).Start();
        Check.That(Resources.Eventually(() => BlockedCall.Of(id, out _) is { Number: Pause }));

        using CountRegion region = Pmc.StartCount("instr", Options);
        Call(SystemCalls.SignalThread, Environment.ProcessId, id, UserSignal);
        Check.That(Resources.Eventually(() => hasEscaped));
        Check.That(region.StopCount()[0].Reason?.Contains($"escaper-{id}: A signal handler jumped out") == true, region.StopCount());
    }

    [Scenario]
    public static void AProfileThatBeginsInAThreadsOwnRegionSaysSo()
    {
        Instrumented.Require();
        using ManualResetEventSlim inside = new(), go = new();
        Thread counting = Named("counting", () =>
        {
            using CountRegion own = Pmc.StartCount("instr", Instrumented.Options);
            inside.Set();
            go.Wait();
        });
        counting.Start();
        inside.Wait();
        using ProfileSession session = Profiler.StartExact(new ProfileOptions { Scope = CountScope.Process });
        go.Set();
        counting.Join();
        Check.That(session.Stop().Notes.Any(note => note.Contains("region of its own when the profile began")), session.Stop());
    }

    [Scenario]
    public static void ACallThatBeganUnseenIsKnownByTheCodeBeforeIt()
    {
        const int Poll = 7;
        Instrumented.Require();
        Pmc.StartCount("instr", Options).Dispose();
        using var wait = new Routine((a, _) =>
        {
            a.db([.. Enumerable.Repeat((byte)0x90, 40)]);
            a.mov(eax, Poll);
            a.mov(edx, edi);
            a.mov(edi, 0);
            a.mov(esi, edi);
            a.syscall();
            a.ret();
        });

        // The signal comes as if /proc had shown the thread running.
        int id = Libc.GetThreadId(), signal = JoinSignal.Install(Installation.Process);
        using var timer = new Timer(_ => Call(SystemCalls.SignalThread, Environment.ProcessId, id, signal), null, 100, Timeout.Infinite);
        Check.Equal(0, wait.Call(1000));
    }

    [Scenario]
    public static void WithNoDescriptorToSpareTheTotalIsPartial()
    {
        Instrumented.Require();
        using CounterGroup group = CounterGroup.Open("instr", Options);
        var values = new CounterValue[1];
        group.Start();
        group.Stop(values);

        const int SetLimit = 160, GetLimit = 97;
        long* limits = stackalloc long[2];
        Call(GetLimit, Libc.RLIMIT_NOFILE, (long)limits);
        (long usual, limits[0]) = (limits[0], 0);
        Call(SetLimit, Libc.RLIMIT_NOFILE, (long)limits);
        group.Start();
        group.Stop(values);
        limits[0] = usual;
        Call(SetLimit, Libc.RLIMIT_NOFILE, (long)limits);
        Check.That(values[0].Status == CounterStatus.Partial && values[0].Reason.Contains("cannot list"), values[0]);
    }

    [DllImport("libc")]
    private static extern int usleep(int microseconds);

    [DllImport("libc")]
    private static extern int poll(nint descriptors, nint count, int milliseconds);
}
