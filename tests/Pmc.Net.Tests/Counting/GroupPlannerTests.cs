using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Sampling;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Counting;

public sealed class GroupPlannerTests : IDisposable
{
    private readonly StagedKernel _staged = new();

    public void Dispose() => _staged.Dispose();

    [Fact]
    public void A_cgroup_that_is_not_running_does_not_make_a_large_group_fit()
    {
        // The kernel does not try to schedule a pinned group of an absent cgroup, so it reads well and has not run.
        _staged.OnEnabled = leader =>
        {
            if (leader.Target.Cgroup is not null || leader.Members.Count <= 3)
                leader.Answer(1, leader.Target.Cgroup is null ? 1 : 0, new long[leader.Members.Count]);
        };
        using DescriptorHandle cgroup = _staged.Open(default, default, null, out _);
        Assert.Equal([3, 1], Plan(_staged, "skylake-server", "r1,r2,r3,r4", new PerfTarget(-1, 0, cgroup)).Groups.Select(g => g.Count));
    }

    [Theory]
    [InlineData(0, new[] { 4 })]
    [InlineData(1, new[] { 3, 1 })]
    public void A_group_for_the_other_core_type_leaves_room_for_the_watchdog(int watchdog, int[] sizes)
    {
        _staged.OnEnabled = leader => leader.Answer(1, 0, new long[leader.Members.Count]);
        var kernel = new ValidatingKernel(_staged, counters: 4, Errno.EINVAL) { Watchdog = watchdog };
        GroupLayout layout = Plan(kernel, "alderlake", "cpu_atom/r1/,cpu_atom/r2/,cpu_atom/r3/,cpu_atom/r4/", PerfTarget.CallingThread);
        Assert.Equal(sizes, layout.Groups.Select(group => group.Count));
        Assert.False(layout.IsTransient);
    }

    [Fact]
    public void A_group_that_ran_out_of_descriptors_is_not_remembered_as_too_large()
    {
        var kernel = new ValidatingKernel(_staged, counters: 1, Errno.EMFILE);
        GroupLayout braced = Plan(kernel, "skylake-server", "{r1,r2}", PerfTarget.CallingThread);
        Assert.All(braced.Refused, reason => Assert.Equal(UnavailableCause.DescriptorLimit, reason.Cause));
        Assert.True(braced.IsTransient);
        Assert.True(Plan(kernel, "skylake-server", "r1,r2", PerfTarget.CallingThread).IsTransient);
    }

    [Fact]
    public void Precise_sampling_on_AMD_drops_the_default_exclude_bits_and_says_so()
    {
        const PerfEventBits Excluding = EventPart.UserOnly | PerfEventBits.ExcludeGuest;
        ThresholdLayout layout = Sampling("zen3", "cycles/period=1600/p,instructions,page-faults");
        EventPart trigger = layout.Groups.Single()[0];
        Assert.Equal(PerfEventBits.None, trigger.Attr.Bits & Excluding);
        Assert.Contains("Kernel mode is included", trigger.Note.Text);
        Assert.Equal([0, 2], layout.Groups[0].Select(part => part.Index));
        Assert.Equal(UnavailableCause.GroupDoesNotFit, layout.Missing[1].Cause);

        Assert.Null(Sampling("zen3", "cycles/period=1600/ukp").Groups[0][0].Note);
        Assert.Contains("IBS", Assert.Throws<PmcException>(() => Sampling("zen3", "cycles/period=1600/up")).Message);
        Assert.Equal(Excluding, Sampling("skylake-server", "cycles/period=1600/p").Groups[0][0].Attr.Bits & Excluding);
        Assert.Equal(Excluding, Plan(_staged, "zen3", "cycles:p", PerfTarget.CallingThread).Groups[0][0].Attr.Bits & Excluding);

        _staged.Refusal = attr => attr.Bits.HasFlag(PerfEventBits.ExcludeKernel) ? 0 : Errno.EACCES;
        Assert.Contains("kernel mode", Assert.Throws<PmcException>(() => Sampling("zen3", "cycles/period=1600/p")).Message);
    }

    private static CountOptions On(Kernel kernel, string machine) =>
        new() { Host = new CountingHost(kernel, DescribedMachine.Named(machine)) { PmuCheck = { HasVerdict = true } } };

    private static GroupLayout Plan(Kernel kernel, string machine, string events, PerfTarget target) =>
        CountingHost.PlanFor(events, On(kernel, machine)) is var plan
            ? GroupPlanner.Plan(plan.Host, plan.Set.Events, target, _ => true)
            : null;

    private ThresholdLayout Sampling(string machine, string events) =>
        new(new SamplingPlan([events], new SamplingOptions { Counting = On(_staged, machine) }).Sets[0], PerfTarget.CallingThread);

    /// <summary>Refuses a group's member past a number of counters, as the kernel's check against an empty PMU does.</summary>
    private sealed class ValidatingKernel(StagedKernel inner, int counters, int refusal) : Kernel
    {
        public int Watchdog { get; init; }

        public override DescriptorHandle Open(PerfEventAttr attr, PerfTarget target, DescriptorHandle leader, out int errno)
        {
            errno = refusal;
            return inner.Groups.Any(group => group.Descriptor == leader && group.Members.Count >= counters)
                ? null
                : inner.Open(attr, target, leader, out errno);
        }

        public override int Control(DescriptorHandle descriptor, uint request, nint argument = 0) =>
            inner.Control(descriptor, request, argument);

        public override int? ReadSetting(string name) => name == "nmi_watchdog" ? Watchdog : inner.ReadSetting(name);
    }
}
