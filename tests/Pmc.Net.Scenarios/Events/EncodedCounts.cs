using System.Diagnostics;
using System.Runtime.InteropServices;
using PmcNet.Machines;

namespace PmcNet.Scenarios;

/// <summary>Shows that what the encoder gives is what the kernel counts.</summary>
internal static unsafe class EncodedCounts
{
    private const string SystemCall = "syscalls:sys_enter_getppid";

    [Scenario]
    public static void TheTimeStampCounterTicksAtOneRate()
    {
        Pmu.RequirePerfEvents();
        Check.SkipUnless(Directory.Exists("/sys/bus/event_source/devices/msr"), "This machine has no msr PMU.");
        double[] gigahertz = [.. new[] { ("msr/tsc/", 50), ("TSC", 50), ("msr/event=0x0/", 100) }.Select(run =>
        {
            using var region = Pmc.StartCount($"{run.Item1},task-clock");
            for (var clock = Stopwatch.StartNew(); clock.ElapsedMilliseconds < run.Item2;)
                GroundTruth.RunInstructions(1000);
            CounterReading reading = region.StopCount();
            Check.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
            return (double)reading[0].Value / reading[1].Value;
        })];
        Check.That(gigahertz[0] is > 0.5 and < 6, gigahertz[0]);
        Check.Near(gigahertz[0], gigahertz[1], gigahertz[0] * 0.05);
        Check.Near(gigahertz[0], gigahertz[2], gigahertz[0] * 0.05);
    }

    /// <summary>It needs debug registers and no PMU, but virtual machines often lack both, and the emulated machine has both.</summary>
    [Scenario(NeedsPmu = true)]
    public static void ABreakpointCountsTheAccessesToAVariable()
    {
        Pmu.RequirePerfEvents();
        long* variables = stackalloc long[2];
        using var region = Pmc.StartCount($"mem:0x{(nuint)variables:x}/8:w:u, mem:0x{(nuint)variables:x}/8:rw/name=accesses/u");
        for (int i = 0; i < 1000; i++)
        {
            Volatile.Write(ref variables[0], i);
            Volatile.Write(ref variables[1], Volatile.Read(ref variables[0]));
        }

        CounterReading reading = region.StopCount();
        Check.SkipUnless(ThisMachine.BreakpointsFire || Pmu.IsEmulated, "Breakpoints do not fire on this machine.");
        Check.Near(1000, reading[0].Value, 0);
        Check.Near(2000, reading["accesses"].Value, 0);
    }

    [Scenario]
    public static void ATracepointCountsASystemCall()
    {
        Pmu.RequirePerfEvents();
        if (Tracepoints.Open(Machine.Current) is null)
        {
            using (var without = Pmc.StartCount(SystemCall))
                Check.That(without.StopCount()[0] is { HasValue: false } value && value.Reason.Contains("tracefs"));
            MountTracefsForThisThread();
        }

        Check.SkipUnless(Directory.Exists("/sys/kernel/tracing/events/syscalls"), "This kernel has no system-call tracepoints.");
        using var region = Pmc.StartCount("syscalls:sys_*_getppid");
        for (int i = 0; i < 1000; i++)
            _ = getppid();
        CounterReading reading = region.StopCount();
        Check.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        Check.Near(1000, reading[SystemCall].Value, 0);
        Check.Near(1000, reading["syscalls:sys_exit_getppid"].Value, 0);
    }

    [Scenario(NeedsPmu = true)]
    public static void RawAndSysfsNamedEventsCountAKnownLoop()
    {
        const long Length = 20_000_000;
        Pmu.Require();
        Check.SkipUnless(!ThisMachine.IsHybrid, "One PMU of a hybrid CPU sees only part of a loop.");
        string pmu = Machine.Current.Pmus[0].Name, raw = new EventEncoder(Machine.Current).AssignCounters("instr_retired")[0].Raw;
        var (code, alias) = RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? ("8", "inst_retired") : ("c0", "instructions");
        foreach (string events in new[] { $"r{code}", $"0x{code}", raw, $"{pmu}/event=0x{code}/u", $"{pmu}/{alias}/",
            alias.ToUpperInvariant() })
        {
            Console.WriteLine($"  {events}");
            Loop(events, Pmu.Hardware, 2);
            Check.Near(Length, Loop(events, Pmu.Hardware, Length)[0].Value, Length * 0.0001);
        }

        CountOptions withMetrics = Pmu.Hardware with { Metrics = "ipc, millions = instr / 1e6" };
        Loop("", withMetrics, 2);
        CounterReading reading = Loop("", withMetrics, Length);
        Console.WriteLine(reading);
        Check.Near(Length / 1e6, reading.Metric("millions").Value, 0.01);
        double ipc = reading.Metric("ipc").Value;
        Check.Near((double)reading["instructions"].Value / reading["cycles"].Value, ipc, 1e-12);

        // The emulated CPU runs one instruction a cycle. A real one takes from half a cycle to four for the loop's two.
        Check.That(Pmu.IsEmulated ? Math.Abs(ipc - 1) < 0.001 : ipc is > 0.45 and < 4.1, ipc);
    }

    [Scenario(Explicit = true)]
    public static void KnowsAMadeUpEvent() => Check.Equal("made.up", EventEncoder.Default.Lookup.Resolve("made.up").Events[0].Name);

    private static CounterReading Loop(string events, CountOptions options, long instructions)
    {
        using var region = Pmc.StartCount(events, options);
        GroundTruth.RunInstructions(instructions);
        return region.StopCount();
    }

    /// <summary>The thread gets a mount namespace of its own, from which nothing propagates, so no other sees the mount.</summary>
    private static void MountTracefsForThisThread()
    {
        const int NewMountNamespace = 0x20000, Recursive = 0x4000, Private = 0x40000;
        fixed (byte* root = "/\0"u8, tracefs = "tracefs\0"u8, target = "/sys/kernel/tracing\0"u8)
        {
            Check.SkipUnless(
                unshare(NewMountNamespace) == 0 && mount(null, root, null, Recursive | Private, null) == 0
                    && mount(tracefs, target, tracefs, 0, null) == 0,
                "tracefs is not readable, and mounting it in a namespace needs CAP_SYS_ADMIN.");
        }
    }

    [DllImport("libc")]
    private static extern int getppid();

    [DllImport("libc")]
    private static extern int unshare(int flags);

    [DllImport("libc")]
    private static extern int mount(byte* source, byte* target, byte* type, nuint flags, void* data);
}
