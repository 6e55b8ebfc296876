// Uses the public API on a system that is not Linux. On Windows CPU time is counted too.
using System.Diagnostics;
using System.Runtime.CompilerServices;
using Microsoft.Extensions.DependencyInjection;
using PmcNet;
using PmcNet.Profiling;
using PmcNet.Testing;

const string Events = "task-clock,user_time,duration_time,allocated_bytes,gc_collections,instr,cycles,page-faults,cs,r1a,mem:0x1000";
const long Millisecond = 1_000_000;
int failures = 0;

// The library catches some exceptions itself, so they are watched as they are thrown.
AppDomain.CurrentDomain.FirstChanceException += (_, thrown) =>
{
    if (thrown.Exception is DllNotFoundException or EntryPointNotFoundException or MissingMethodException)
        Expect(false, $"a native call was reached: {thrown.Exception.Message}");
};

foreach (CountScope scope in Enum.GetValues<CountScope>())
{
    Step($"a region of {scope}", () =>
    {
        using CountRegion region = Pmc.StartCount(Events, new CountOptions { Scope = scope, Metrics = "ipc" });
        Work();
        region.Read();
        region.Pause();
        Work();
        region.Resume();
        CounterReading reading = region.StopCount();
        Judge([.. reading]);
        Expect(!reading.Metric("ipc").HasValue && reading.ToString().Contains("WSL 2"), reading);
        if (scope == CountScope.Process)
            reading.Breakdown(BreakdownBy.Thread);
    });
    Step($"a group of {scope}", () =>
    {
        using CounterGroup group = CounterGroup.Open(Events, new CountOptions { Scope = scope, Backend = CountBackend.Instrumented });
        var values = new CounterValue[group.Count];
        group.Start();
        Work();
        group.Stop(values);
        Judge(values);
    });
}

Step("another thread's time is the process's alone", () =>
{
    using CountRegion thread = Pmc.StartCount("task-clock"), process = Pmc.StartCount("task-clock", new() { Scope = CountScope.Process });
    var other = new Thread(() => Spin(400));
    other.Start();
    other.Join();
    (CounterValue own, CounterValue all) = (thread.StopCount()[0], process.StopCount()[0]);
    Expect(!OperatingSystem.IsWindows() || own.Value * 2 < all.Value, $"{own} of {all}");
});

Step("other targets", () =>
{
    using var command = new LaunchedCommand("sort");
    CountTarget[] targets =
    [
        CountTarget.WholeSystem, CountTarget.Cpus(0), CountTarget.Processes(Environment.ProcessId), CountTarget.Threads(1),
        CountTarget.Cgroups("/"), CountTarget.Command(command),
    ];
    foreach (CountTarget target in targets)
    {
        using CountRegion region = Pmc.StartCount("task-clock,user_time,instr", new CountOptions { Target = target });
        Expect(region.StopCount().All(NeedsLinux), $"{target}: {region.StopCount()}");
    }

    Expect(CountTarget.ListCgroups().Count == 0 && Pmc.CurrentThreadId == 0, "there are no cgroups and no thread ids");
    Refuses<PmcException>(command.Start);
});

Step("events of Linux's own PMUs", () =>
{
    foreach (string name in new[] { "cpu/event=0x3c/", "msr/tsc/", "sched:sched_switch", "energy_pkg", "llc_usage", "llc_misses" })
    {
        using CountRegion region = Pmc.StartCount(name);
        Expect(NeedsLinux(region.StopCount()[0]), $"{name}: {region.StopCount()}");
    }

    Refuses<PmcException>(() => Pmc.StartCount("instr", new CountOptions { ThrowIfUnavailable = true }));
});

Step("the diagnosis", () =>
{
    Diagnosis diagnosis = Pmc.Diagnose();
    foreach (Capability capability in diagnosis.Capabilities)
    {
        bool works = OperatingSystem.IsWindows() && capability.Name == "task-clock";
        Expect(capability.IsAvailable == works && capability.Detail.Contains(works ? "15.6 ms" : "WSL 2"), diagnosis);
    }
});

Step("the encoder and the modules", () =>
{
    var encoder = new EventEncoder(Machine.Current);
    Expect(encoder.Encode("instructions").Count == 1 && encoder.ListEvents().Count > 0 && encoder.ListMetrics().Count > 0, "the lists");
    Expect(Machine.Current.Pmus.Count == 0 && Machine.Current.CpuId is not null && encoder.PlanMetrics("ipc") is not null, "the machine");
    foreach (ModuleInfo module in Pmc.Modules.List())
        Expect(Pmc.Modules.Activate(module.Name) is var active && (active.IsActive || active.Problem.Contains("WSL 2")), active);
    Expect(!Pmc.Modules.TryGetMetric("ipc", Pmc.CurrentThreadId, out _), "there is no IPC");
    Expect(CounterReading.FromValues("instr", 5)[0].Value == 5, "a given value");
});

Step("named regions", () =>
{
    using ServiceProvider services = new ServiceCollection().AddPmc(options => options.Events = Events).BuildServiceProvider();
    IPmc pmc = services.GetRequiredService<IPmc>();
    using (pmc.Measure("work"))
        Work();
    RegionSummary summary = pmc.Summarize()[0];
    Expect(summary["allocated_bytes"].Sum >= 100_000 && summary["instr"].Reason.Contains("WSL 2"), summary);
});

Step("sampling and profiles", () =>
{
    Refuses<PmcException>(() => Pmc.StartSampling("task-clock", (in _) => { }));
    Refuses<PmcException>(() => Pmc.CollectSamples("instr:ebs=100000"));
    Refuses<PmcException>(() => Pmc.StreamSamples("page-faults", new SamplingOptions { Scope = CountScope.Process }));
    Refuses<PmcException>(() => Profiler.Start());
    Refuses<PmcException>(() => Profiler.StartExact());

    Profile saved = Profile.Load(Path.Combine(AppContext.BaseDirectory, "version-1.pmcprofile"));
    using var text = new StringWriter();
    saved.WriteReport(text);
    saved.WriteFlameGraph(text);
    saved.WriteFoldedStacks(text);
    saved.WriteSpeedscope(text);
    saved.Diff(saved).WriteReport(text);
    string copy = Path.GetTempFileName();
    saved.Save(copy);
    Expect(Profile.Load(copy).Methods.Count == saved.Methods.Count && text.ToString().Contains(saved.Methods[0].Name), "a saved profile");
    File.Delete(copy);
});

Step("budgets", () =>
{
    Budget.AllocatedBytes(2000, () => new byte[1000]);
    Refuses<BudgetExceededException>(() => Budget.AllocatedBytes(500, () => new byte[1000]), "bytes");
    Refuses<BudgetInconclusiveException>(() => Budget.Instructions(1_000_000, () => Spin(0)));
    Refuses<BudgetInconclusiveException>(() => Budget.Event("page-faults", 10, () => Spin(0)));
    Refuses<BudgetInconclusiveException>(() => Budget.Compare(() => Spin(0), () => Spin(0)));
    Refuses<BudgetInconclusiveException>(() => Budget.MatchesBaseline(() => Spin(0)));
});

Console.WriteLine(failures == 0 ? "portable: passed" : "portable: FAILED");
return failures == 0 ? 0 : 1;

void Step(string name, Action step)
{
    Console.WriteLine(name);
    try
    {
        step();
    }
    catch (Exception e)
    {
        Expect(false, e);
    }
}

void Expect(bool condition, object detail, [CallerLineNumber] int line = 0)
{
    if (condition)
        return;
    failures++;
    Console.WriteLine($"  FAILED at line {line}: {detail}");
}

void Refuses<T>(Action action, string words = "WSL 2", [CallerLineNumber] int line = 0)
    where T : Exception
{
    try
    {
        action();
        Expect(false, $"no {typeof(T).Name}", line);
    }
    catch (T e)
    {
        Expect(e.Message.Contains(words), e.Message, line);
    }
}

void Judge(CounterValue[] values)
{
    string all = string.Join(" | ", values);
    (CounterValue cpu, CounterValue user, long wall) = (values[0], values[1], values[2].Value);
    Expect(wall >= 100 * Millisecond && values[3].Value >= 100_000 && values[4].Value >= 1, all);
    Expect(values[5..].All(NeedsLinux), all);
    if (OperatingSystem.IsWindows())
        Expect(user.Value > 0 && user.Value <= cpu.Value && cpu.Value < 3 * wall && cpu.Reason.Contains("15.6 ms"), all);
    else
        Expect(NeedsLinux(cpu) && NeedsLinux(user), all);
}

static bool NeedsLinux(CounterValue value) =>
    value is { Status: CounterStatus.Unavailable, Cause: UnavailableCause.UnsupportedPlatform } && value.Reason.Contains("WSL 2");

static void Work()
{
    GC.KeepAlive(new byte[100_000]);
    GC.Collect();
    Spin(200);
}

static void Spin(int milliseconds)
{
    for (var clock = Stopwatch.StartNew(); clock.ElapsedMilliseconds < milliseconds;)
        Thread.SpinWait(1000);
}
