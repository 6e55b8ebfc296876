using System.Runtime.CompilerServices;
using CsCheck;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling.Tests;

/// <summary>A sampled profile says what its samples miss.</summary>
public class GapTests
{
    [Theory]
    [InlineData("cpu-clock/period=1000/")]
    [InlineData("task-clock/period=1000/")]
    [InlineData("cpu-clock")]
    [InlineData("cpu-clock/period=10000000000/")]
    public void The_total_is_the_counters_at_any_period(string name)
    {
        Work.RequireSampling();
        Work.All(1);

        // One count encloses the profile and another lies within it, so the bounds hold however slow the machine is.
        using CountRegion outer = Pmc.StartCount("cpu-clock");
        using ProfileSession session = Profiler.Start(name);
        using CountRegion inner = Pmc.StartCount("cpu-clock");
        Work.All(2_000_000);
        long least = inner.StopCount()[0].Value;
        Profile profile = session.Stop();

        Assert.InRange(profile.Total, least * 0.99, outer.StopCount()[0].Value);
        Assert.Equal(profile.Total, profile.Methods.Sum(method => method.Self));
    }

    [Fact]
    public void Time_that_no_sample_covers_is_listed_and_a_diff_warns_of_it()
    {
        Work.RequireSampling();
        using ProfileSession session = Profiler.Start("cpu-clock/period=1000000/"), userMode = Profiler.Start("cpu-clock:u");
        using (FileStream random = File.OpenRead("/dev/urandom"))
            random.ReadExactly(new byte[32 << 20]);
        Work.All(200_000);
        Profile partial = userMode.Stop();

        Assert.InRange(partial.SampledShare.Value, 0.001, 0.8);
        Assert.Equal(partial.Total * (1 - partial.SampledShare.Value), partial.Named("[not sampled]").Self, tolerance: 1);
        Assert.Matches(@"samples that cover \d+\.\d% of it[\s\S]*The samples cover \d+\.\d+% of the total", partial.ToString());

        using var folder = new TemporaryDirectory();
        string path = Path.Combine(folder.Path, "saved");
        partial.Save(path);
        Assert.Contains("Warning: the samples of the earlier profile cover only", session.Stop().Diff(Profile.Load(path)).ToString());
    }

    [Fact]
    public void Every_fault_that_is_counted_has_its_sample_so_nothing_is_said_to_be_missing()
    {
        Work.RequireSampling();
        using ProfileSession session = Profiler.Start("page-faults:u:ebs=1");
        byte[] fresh = GC.AllocateUninitializedArray<byte>(1 << 20, pinned: true);
        Array.Fill(fresh, (byte)1);
        Profile profile = session.Stop();

        Assert.True(profile.Samples > 0);
        Assert.Equal((profile.Samples, 1.0), (profile.Total, profile.SampledShare));
        Assert.Empty(profile.Diff(profile).Notes);
    }

    [Theory]
    [InlineData("cpu-clock", "kernel.perf_event_max_stack")]
    [InlineData("instructions:ebs=100000", "limit of the instrumented source")]
    public void Stacks_that_were_cut_hang_under_a_marked_root(string name, string remedy)
    {
        Work.RequireSampling();
        Assert.SkipUnless(File.ReadAllText("/proc/sys/kernel/perf_event_max_stack").Trim() == "127", "Needs the default stack limit.");
        if (name != "cpu-clock")
        {
            Work.RequireInstrumentation();
            Assert.SkipWhen(ThisMachine.HasPmu, "The PMU counts instructions here, so they are not instrumented.");
        }

        Profile Nested(int depth)
        {
            // A thread of its own has a short stack to begin with.
            Profile profile = null;
            var thread = new Thread(() =>
            {
                using ProfileSession session = Profiler.Start(name);
                Nest(depth);
                profile = session.Stop();
            });
            thread.Start();
            thread.Join();
            return profile;
        }

        Profile shallow = Nested(50), deep = Nested(500);

        Assert.InRange(deep.Named("[cut stacks]").Total, deep.Named("Work.Sixty(").Total, deep.Total);
        Assert.Matches(@"^\d+\.\d+% of the total has call stacks that were cut at 127 frames.*" + remedy, deep.Notes.Single(IsAboutCuts));
        Assert.DoesNotContain(shallow.Methods, method => method.Name == "[cut stacks]" && method.Total > shallow.Total / 10);

        static bool IsAboutCuts(string note) => note.Contains("[cut stacks]");
    }

    [Fact]
    public void Scaled_costs_keep_their_shares_and_add_up_exactly() =>
        Gen.Select(Gen.Long[1, 1L << 50].Array[1, 20], Gen.Double[0, 1]).Seeded().Sample(
            (costs, factor) =>
            {
                var tree = new AddressTree();
                for (int i = 0; i < costs.Length; i++)
                    tree.Add([(ulong)i], kernelFrames: 0, process: 1, costs[i]);
                long from = costs.Sum(), to = (long)(from * factor);
                tree.Scale(from, to);
                long[] scaled = [.. tree.Nodes.ToArray().Select(node => node.Self)];
                return scaled.Sum() == to && costs.Zip(scaled).All(pair => Math.Abs((double)pair.First / from * to - pair.Second) < 2);
            });

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long Nest(int depth) => depth == 0 ? Work.All(4_000_000) + 1 : Nest(depth - 1) ^ depth;
}
