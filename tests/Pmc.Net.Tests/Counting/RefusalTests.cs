using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Tests.Counting;

// A claim on the PMU switches off the idle groups of every thread.
[CollectionDefinition(nameof(RefusalTests), DisableParallelization = true)]
[Collection(nameof(RefusalTests))]
public class RefusalTests
{
    [Theory]
    [InlineData(
        "cycles:k", Errno.EACCES, 2, false, UnavailableCause.PermissionDenied, "paranoid is 2, which forbids counting in kernel mode")]
    [InlineData("cycles", Errno.EACCES, 3, false, UnavailableCause.PermissionDenied, "paranoid is 3")]
    [InlineData("cycles", Errno.EACCES, 4, true, UnavailableCause.PermissionDenied, "paranoid is 4")]
    [InlineData("cycles", Errno.EACCES, 1, false, UnavailableCause.PermissionDenied, "security module")]
    [InlineData("cycles", Errno.EPERM, 4, true, UnavailableCause.Seccomp, "Docker")]
    [InlineData("cycles", Errno.ENOSYS, 2, false, UnavailableCause.NotSupported, "CONFIG_PERF_EVENTS")]
    [InlineData("cycles", Errno.EMFILE, 2, false, UnavailableCause.DescriptorLimit, "ulimit -n")]
    [InlineData("cycles", Errno.ENFILE, 2, false, UnavailableCause.DescriptorLimit, "fs.file-max")]
    [InlineData("cycles", Errno.ENOENT, 2, false, UnavailableCause.NotSupported, "does not offer")]
    [InlineData("cycles", Errno.EBUSY, 2, false, UnavailableCause.NotSupported, "Another program")]
    public void A_refusal_names_its_cause_and_keeps_the_errno(
        string events, int errno, int paranoid, bool filtered, UnavailableCause cause, string words)
    {
        using var kernel = StagedKernel.WithPmu();
        (kernel.Refusal, kernel.Paranoid, kernel.Filtered) = (_ => errno, paranoid, filtered);

        CounterReading reading = Pmc.StartCount(events + ",task-clock", kernel.Options).StopCount();
        Assert.Equal((CounterStatus.Unavailable, cause, errno), (reading[0].Status, reading[0].Cause, reading[0].Errno));
        Assert.Contains(words, reading[0].Reason);
        Assert.Contains("clock_gettime", reading["task-clock"].Reason);
        Assert.True(reading["task-clock"].Value > 0);

        var thrown = Assert.Throws<PmcException>(() => Pmc.StartCount(events, kernel.Options with { ThrowIfUnavailable = true }));
        Assert.Equal((cause, errno), (thrown.Cause, thrown.Errno));
        Assert.Throws<PmcException>(() => CounterGroup.Open(events, kernel.Options with { ThrowIfUnavailable = true }));
    }

    [Fact]
    public void A_machine_without_a_pmu_is_named_as_such()
    {
        using var kernel = new StagedKernel { Refusal = _ => Errno.ENOENT };
        Assert.Equal(UnavailableCause.NoPmu, Pmc.StartCount("cycles", kernel.Options).StopCount()[0].Cause);
    }

    [Fact]
    public void The_locked_memory_limit_is_named() => Assert.Contains("perf_event_mlock_kb", Refusals.OfMapping(Errno.EPERM).Text);

    [Fact]
    public void On_another_system_nothing_is_called_and_everything_is_unavailable()
    {
        using var kernel = new StagedKernel { IsLinux = false };
        CounterReading reading =
            Pmc.StartCount("instr,task-clock,cs,user_time", kernel.Options with { Backend = CountBackend.Auto }).StopCount();

        Assert.All(reading, value => Assert.Equal(UnavailableCause.UnsupportedPlatform, value.Cause));
        Assert.DoesNotContain(Diagnosis.Of(kernel.Host).Capabilities, capability => capability.IsAvailable);
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(800_000, false)]
    [InlineData(1L << 47, false)]
    [InlineData(400_050, true)]
    public void A_pmu_that_miscounts_a_known_loop_is_not_trusted(long counted, bool trusted)
    {
        using var kernel = StagedKernel.WithPmu();
        kernel.Host.PmuCheck.HasVerdict = false;
        kernel.OnEnabled = leader =>
        {
            for (int read = 0; read < 6; read++)
                leader.Answer(read * 10, read * 10, read * counted);
        };

        CounterValue value = Pmc.StartCount("cycles", kernel.Options).StopCount()[0];
        Assert.Equal(trusted ? UnavailableCause.None : UnavailableCause.UntrustedPmu, value.Cause);
    }

    [Fact]
    public void Braces_that_do_not_fit_say_so_and_leak_nothing()
    {
        using var kernel = StagedKernel.WithPmu();
        CounterReading reading = Pmc.StartCount("{r1,r2,r3,r4,r5}", kernel.Options).StopCount();

        Assert.All(reading, value => Assert.Equal(UnavailableCause.GroupDoesNotFit, value.Cause));
        Assert.Empty(kernel.Groups);
    }

    [Fact]
    public void Idle_groups_are_switched_off_only_when_something_else_wants_the_pmu()
    {
        using var kernel = StagedKernel.WithPmu();
        string Enabled() => string.Join(',', kernel.Groups.Where(leader => leader.IsEnabled).Select(leader => leader.Attr.Config));

        Pmc.StartCount("r1", kernel.Options).Dispose();
        using (Pmc.StartCount("r2", kernel.Options))
        {
            Assert.Equal("2", Enabled());
            using (Pmc.StartCount("r1", kernel.Options))
                Assert.Equal("1,2", Enabled());
            Assert.Equal("2", Enabled());
        }

        Pmc.StartCount("r1", kernel.Options).Dispose();
        using (new PmuClaim())
            Assert.Equal("", Enabled());
    }
}
