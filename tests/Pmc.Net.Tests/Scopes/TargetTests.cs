using CsCheck;
using PmcNet.Interop;
using PmcNet.Tests.Counting;

namespace PmcNet.Tests.Scopes;

public class TargetTests
{
    [Fact]
    public void Cpu_lists_round_trip() => Gen.Int[0, 4000].Array[1, 20].Seeded().Sample(
        cpus =>
            Assert.Equal(
                cpus.Distinct().Order(),
                CountTarget.ParseCpus(string.Join(',', cpus.Select((cpu, i) => i % 2 == 0 ? $"{cpu}" : $"{cpu}-{cpu}")))));

    [Theory]
    [InlineData("")]
    [InlineData("3-1")]
    [InlineData("-1")]
    [InlineData("0-99999999")]
    [InlineData("all")]
    public void A_bad_cpu_list_is_refused(string list) => Assert.Throws<FormatException>(() => CountTarget.ParseCpus(list));

    [Fact]
    public void Targets_are_values_and_check_their_arguments()
    {
        Assert.Equal(CountTarget.Processes(2, 1, 2), CountTarget.Processes(1, 2));
        Assert.NotEqual(CountTarget.Processes(1, 3), CountTarget.Processes(1, 2));
        Assert.ThrowsAny<ArgumentException>(() => CountTarget.Threads(0));
        Assert.ThrowsAny<ArgumentException>(() => CountTarget.Cpus());
        Assert.ThrowsAny<ArgumentException>(() => CountTarget.Cgroups(""));
        Assert.Throws<InvalidOperationException>(() => CountTarget.Threads(1).OnCpus(0));
        Assert.Throws<ArgumentException>(() =>
            Pmc.StartCount("cs", new CountOptions { Scope = CountScope.Process, Target = CountTarget.WholeSystem }));
    }

    [Fact]
    public void A_target_that_does_not_exist_is_named()
    {
        Assert.SkipUnless(Platform.IsSupported, "Needs Linux.");
        foreach (var (target, text) in new[]
        {
            (CountTarget.Processes(int.MaxValue), "process 2147483647"),
            (CountTarget.Cpus(60_000), "CPU 60000"),
            (CountTarget.Cgroups("no/such"), "cgroup"),
        })
        {
            var error = Assert.Throws<PmcException>(() => Pmc.StartCount("task-clock", new CountOptions { Target = target }));
            Assert.Equal(UnavailableCause.NoSuchTarget, error.Cause);
            Assert.Contains(text, error.Message);
        }
    }

    [Fact]
    public void A_source_that_cannot_serve_a_scope_says_so()
    {
        Assert.SkipUnless(Platform.IsSupported, "Needs Linux.");
        var process = new CountOptions { Target = CountTarget.Processes(Environment.ProcessId), Backend = CountBackend.Instrumented };
        Assert.Contains("only from within a .NET program", Pmc.StartCount("instr", process).StopCount()[0].Reason);
        Assert.Throws<PmcException>(() => Pmc.StartCount("instr", process with { ThrowIfUnavailable = true }));
        Assert.Contains(
            "another target",
            Pmc.StartCount("allocated_bytes", new CountOptions { Target = CountTarget.Processes(Environment.ProcessId) })
                .StopCount()[0].Reason);
    }

    [Theory]
    [InlineData(CountScope.Process)]
    [InlineData(CountScope.AsyncFlow)]
    public void Another_system_gets_reasons(CountScope scope)
    {
        using var kernel = new StagedKernel { IsLinux = false };
        CounterReading reading = Pmc.StartCount("task-clock,allocated_bytes", kernel.Options with { Scope = scope }).StopCount();
        Assert.Equal((UnavailableCause.UnsupportedPlatform, true), (reading[0].Cause, reading[1].HasValue));
        Assert.Throws<PmcException>(() => Pmc.StartCount("task-clock", kernel.Options with { Scope = scope, ThrowIfUnavailable = true }));
    }

    [Theory]
    [InlineData(CountScope.Process)]
    [InlineData(CountScope.AsyncFlow)]
    public void A_wide_group_refuses_misuse_and_goes_on(CountScope scope)
    {
        var group = CounterGroup.Open("duration_time", new CountOptions { Scope = scope });
        var values = new CounterValue[1];
        Assert.Throws<InvalidOperationException>(() => group.Stop(values));
        group.Start();
        group.Start();
        Assert.Throws<ArgumentException>(() => group.Stop([]));
        group.Stop(values);
        Assert.True(values[0].Value > 0);
        group.Dispose();
        group.Dispose();
        Assert.Throws<ObjectDisposedException>(group.Start);
    }
}
