using System.Globalization;

namespace PmcNet.Tool.Tests;

public class OtherCommandTests
{
    [Theory]
    [InlineData("modalias", "cpu:type:x86,ven0000fam0006mod003C:feature:,0000", "GenuineIntel-6-3C", "pmc3=0x2e,umask3=0x41")]
    [InlineData("cpu0/uevent", "MODALIAS=cpu:type:x86,ven0002fam0019mod0001:feature:", "AuthenticAMD-25-1", "pmc0=0x44,umask0=0x5c")]
    [InlineData("cpu0/regs/identification/midr_el1", "0x00000000410fd070", "0x00000000410fd070", "pmc1=0x17")]
    public void A_copied_sysfs_tree_names_its_own_CPU(string file, string content, string id, string raw)
    {
        string path = "sys/devices/system/cpu/" + file;
        string output = Succeed($"mkdir -p $(dirname {path}); echo '{content}' >{path}; pmc events --sysfs sys -I -e llc_misses").Output;
        Assert.Equal([$"cpu_id={id}", "nr_core_types=0", raw], Lines(output));
    }

    [Theory]
    [InlineData("")]
    [InlineData("ln -s /dev/zero sys/devices/system/cpu/modalias")]
    public void A_sysfs_tree_that_names_no_CPU_needs_a_model(string prepare)
    {
        string tree = $"mkdir -p sys/devices/system/cpu\n{prepare}\n";
        ChildResult refused = Bash(tree + "pmc events --sysfs sys -e llc_misses");
        Assert.True(refused is { ExitCode: not 0, Output: "" } && refused.Error.Contains("Name it with -m"), refused.ToString());
        Assert.Equal("pmc3=0x2e,umask3=0x41\n", Succeed(tree + "pmc events --sysfs sys -m haswell -e llc_misses").Output);
    }

    [Fact]
    public void Track_prints_pmctrack_s_table_whose_rows_add_up()
    {
        string[] lines = Lines(Succeed($"pmc track -T 0.05 -c page-faults:u sh -c 'sleep 0.2; {Faulting}'").Output);
        Assert.Equal(
            ["[Event-to-counter mappings]", "pmc0=page-faults:u", "[Event counts]"],
            lines[..3].Select(line => line.Replace("pmc3", "pmc0").Replace("pmc1", "pmc0")));
        Assert.Matches(@"^nsample    pid      event +pmc\d$", lines[3]);
        Assert.Contains(lines, line => line.Contains(" tick "));
        double whole = StatRow.Count($"-e page-faults:u sh -c 'sleep 0.2; {Faulting}'").Single().Value;
        Assert.InRange(lines[4..].Sum(line => Cell(line, 3)), whole * 0.9, whole * 1.1);
    }

    [Fact]
    public void Track_by_threshold_stops_at_its_limit()
    {
        string[] rows = Lines(Succeed("pmc track -L -K 3 -c task-clock:ebs=10000000 sh -c 'while :; do :; done'").Output)[1..];
        Assert.Equal(3, rows.Length);
        Assert.All(rows, row => Assert.Contains(" ebs ", row));
    }

    [Fact]
    public void Track_rotates_sets_on_each_cpu_and_aggregates()
    {
        RequireWholeSystem();

        // It stops after a number of rows, since a busy machine may give few in a fixed time.
        const string TwoRounds = "-n $((4 * $(getconf _NPROCESSORS_ONLN)))";
        string[] lines = Lines(Succeed($"pmc track -S -A -E -L -T 0.02 {TwoRounds} -c cpu-clock -c cs").Output);
        Assert.Matches(@"^nsample    cpu coretype expid      event +pmc\d     etime_us$", lines[0]);
        Assert.Equal([0, 1], lines[1..].Where(line => Cell(line, 1) == 0).Select(line => Cell(line, 3)).Order());
        Assert.All(lines[1..], line => Assert.Equal(2, Cell(line, 0)));
    }

    [Fact]
    public void Track_ends_an_endless_command_at_its_time_limit()
    {
        string[] rows = Lines(Succeed("pmc track -E -L -T 60 -N 0.3 -c task-clock sh -c 'while :; do :; done'").Output)[1..];
        Assert.InRange(Cell(Assert.Single(rows), 4), 250_000, 30_000_000);
    }

    [Fact]
    public void Track_binds_the_command_and_itself_apart()
    {
        string allowed = Succeed("grep Cpus_allowed_list /proc/self/status").Output;
        Assert.SkipUnless(allowed.Contains("\t0-"), "CPUs 0 and 1 are not both at hand.");
        const string Show = "-o table -c faults sh -c 'grep -h Cpus_allowed_list /proc/$$/status /proc/$PPID/status'";
        Assert.Equal("Cpus_allowed_list:\t1\nCpus_allowed_list:\t0\n", Succeed($"pmc track -b 0x2 -B 0 {Show}").Output);
        Assert.Equal(allowed + "Cpus_allowed_list:\t1\n", Succeed($"pmc track -B 1 {Show}").Output);
    }

    [Fact]
    public void Track_follows_a_running_process_and_times_a_command()
    {
        Assert.Matches(@" +1 +\d+ +tick ", Succeed("sleep 20 >&- 2>&- & pmc track -p $! -T 0.02 -n 2 -c faults; kill $!").Output);
        Assert.Matches(@"real\t\d\.\d{3}\nuser\t0\.\d{3}\nsys\t0\.\d{3}\n$", Succeed("pmc track -t -s -c faults sleep 0.1").Output);
    }

    [Theory]
    [InlineData("track -p 1 -S -c cs", 2, "cannot be used together")]
    [InlineData("track true", 2, "Say what to count")]
    [InlineData("track -V virt99 true", 2, "There is no virt99")]
    [InlineData("track -V gc_pause,gc_pause true", 2, "twice")]
    [InlineData("track -T 0 -c cs true", 2, "-T takes seconds")]
    [InlineData("events -m pentium -L", 2, "skylake")]
    [InlineData("events no-such-thing", 1, "Nothing matches")]
    [InlineData("record -o nowhere/file echo ran", 1, "cannot be written")]
    [InlineData("report", 1, "There is no profile")]
    [InlineData("stats", 2, "There is no command 'stats'")]
    public void Bad_input_gets_its_cause(string arguments, int status, string message)
    {
        ChildResult result = Bash($"pmc {arguments}");
        Assert.Equal((status, ""), (result.ExitCode, result.Output));
        Assert.Contains(message, result.Error);
    }

    [Theory]
    [InlineData("-m x86_intel-core.skylake -e instr:ebs=500000000,llc_misses", "^pmc0,ebs0=500000000,pmc3=0x2e,umask3=0x41\n$")]
    [InlineData("-m cortex_a53 -L", @"l2_cache_refills +\[PMCTrack mnemonic\]")]
    [InlineData("-a minor-faults:u", @"type +1\n +config +0x5\n +exclude_kernel +1")]
    [InlineData("sw --raw-dump", "^cpu-clock\ntask-clock\n")]
    [InlineData("-M -v ipc", "= instructions / cycles")]
    [InlineData("-I", @"\[software\]\ntype=1\n")]
    [InlineData("-V", "allocated_bytes")]
    public void Events_are_listed_and_translated(string arguments, string pattern) =>
        Assert.Matches(pattern, Succeed($"pmc events {arguments}").Output);

    [Fact]
    public void Doctor_gives_each_of_the_library_s_verdicts()
    {
        string report = Succeed("pmc doctor").Output;
        Assert.All(
            Pmc.Diagnose().Capabilities,
            capability => Assert.Contains($"{(capability.IsAvailable ? "yes" : "no ")}  {capability.Name}\n", report));
        Assert.Contains("yes  pmc stat -e task-clock", report);
    }

    [Fact]
    public void Recordings_are_reported_compared_and_drawn()
    {
        string output = Succeed($"""
            set -e
            pmc record -e cpu-clock true; pmc record -e cpu-clock --flame-graph flames.html {Spinning}
            pmc report -n 3; pmc diff; pmc report --folded - >folded; grep -c . folded; grep -ci '<script' flames.html
            """).Output;
        Assert.Matches(@"ms cpu-clock, from [\d,]{2,} samples[\s\S]*\n +\+[\d.,]+ ms .*\(all\)[\s\S]*\n[1-9]\d*\n[1-9]\d*\n$", output);
    }

    [Fact]
    public void A_running_dotnet_program_gets_its_managed_names()
    {
        // The tool itself is a .NET program that can be kept busy.
        string output = Succeed("""
            pmc stat -I 1 -e task-clock,faults -o /dev/null sh -c ': >started; exec sleep 30' >&- 2>&- &
            until [ -e started ]; do sleep 0.01; done
            pmc record -q -e cpu-clock -p $! --duration 0.7; kill $!; pmc report -n 0
            """).Output;
        Assert.Contains("StatRun.RunIntervals(", output);
    }

    private static long Cell(string line, int index) =>
        long.Parse(line.Split(' ', StringSplitOptions.RemoveEmptyEntries)[index], CultureInfo.InvariantCulture);
}
