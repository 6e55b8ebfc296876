using System.Text.Json;
using static PmcNet.Tool.Tests.StatRow;

namespace PmcNet.Tool.Tests;

public class StatTests
{
    // What Faulting costs, unless the kernel gives it huge pages.
    private static readonly Lazy<double> Faults = new(() =>
    {
        Assert.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        Assert.SkipWhen(ThisMachine.GivesHugePagesUnasked, "Huge pages leave too few faults to tell apart.");
        double faults = Count($"-e page-faults {Faulting}").Single().Value;
        Assert.InRange(faults, 500, (64 << 20) / Environment.SystemPageSize + 500);
        return faults;
    });

    [Fact]
    public void Counts_start_at_the_exec() => Assert.InRange(Count("-e page-faults true").Single().Value, 10, 150);

    [Fact]
    public void Children_are_counted_unless_inheritance_is_off()
    {
        double faults = Faults.Value;
        Assert.InRange(Count($"-e page-faults sh -c '{Faulting}; :'").Single().Value, faults - 50, faults + 300);
        Assert.InRange(Count($"-i -e page-faults sh -c '{Faulting}; :'").Single().Value, 10, 300);
    }

    [Fact]
    public void User_and_kernel_mode_add_up_to_the_default()
    {
        double faults = Faults.Value;
        List<StatRow> user = Count($"--all-user -e page-faults,page-faults:k {Faulting}");
        double kernel = Count($"--all-kernel -e page-faults {Faulting}").Single().Value;
        Assert.InRange(user[0].Value, 10, 300);
        Assert.InRange(user[0].Value + kernel, faults - 20, faults + 20);
        Assert.InRange(user[1].Value, kernel - 20, kernel + 20);
    }

    [Fact]
    public void Repeats_give_the_mean_and_its_standard_error()
    {
        // One run of two does the work, so the mean is half of it, and so is the error.
        double faults = Faults.Value;
        StatRow row = Count($"-r 2 -e page-faults sh -c 'if [ -e done ]; then {Faulting}; fi; : >done'").Single();
        Assert.InRange(row.Value, faults / 2 - 25, faults / 2 + 200);
        Assert.InRange(row.Number("variance") / 100 * row.Value, faults / 2 - 50, faults / 2 + 50);
    }

    [Fact]
    public void Hooks_surround_each_run_and_the_table_lists_each()
    {
        ChildResult result = Succeed("pmc stat -n -r 3 --table --sync --pre 'printf a' --post 'printf c' printf b");
        Assert.Equal("abcabcabc", result.Output);
        Assert.Matches(
            @"\(3 runs\):\s+# Table of individual measurements:\n( +[\d.]+ \([+-][\d.]+\) #+\n){3}\s+# Final result:\s+[\d.]+ \+- ",
            result.Error);
        Assert.Equal((7, ""), Bash("pmc stat --pre 'exit 7' echo ran") is var failed ? (failed.ExitCode, failed.Output) : default);
    }

    [Fact]
    public void Intervals_add_up_to_the_summary()
    {
        List<StatRow> rows = Count($"-I 20 --summary -e page-faults sh -c 'sleep 0.1; {Faulting}; sleep 0.1'");
        Assert.True(rows.Count > 4);
        Assert.Equal("summary", rows[^1]["interval"]);
        Assert.Equal(rows[^1].Value, rows[..^1].Where(row => row["counter-value"] != "<not counted>").Sum(row => row.Value));
    }

    [Fact]
    public void Limits_end_the_command()
    {
        Assert.Equal(3, Count("-I 20 --interval-count 3 -e page-faults sleep 100").Count);
        Assert.InRange(Count("--timeout 100 -e duration_time sleep 100").Single().Value, 0.9e8, 5e9);
    }

    [Fact]
    public void A_delay_leaves_the_start_out()
    {
        double faults = Faults.Value;
        Assert.InRange(
            Count($"-D 900 -e page-faults sh -c '{Faulting} & sleep 1.5; {Faulting}'").Single().Value, faults - 50, faults + 300);
    }

    [Theory]
    [InlineData("fifo:ctl,ack")]
    [InlineData("fd:8,9")]
    public void Only_what_lies_between_enable_and_disable_is_counted(string channel)
    {
        double faults = Faults.Value;
        string work = $"{Faulting}; echo enable >&8; read a <&9; {Faulting}; echo disable >&8; read b <&9; {Faulting}; echo $a $b";
        ChildResult result = Succeed($"mkfifo ctl ack; pmc stat -x, -D -1 --control {channel} -e page-faults sh -c '{work}' 8<>ctl 9<>ack");
        Assert.Equal("ack ack\n", result.Output);
        Assert.InRange(Parse("", result.Error).Single().Value, faults - 50, faults + 300);
    }

    [Theory]
    [InlineData("-p")]
    [InlineData("-t")]
    public void A_running_target_is_counted_until_it_ends(string flag)
    {
        double faults = Faults.Value;
        ChildResult result = Succeed($$"""
            mkfifo ctl ack
            sh -c 'echo ping >&8; read a <&9; {{Faulting}}; :' 8<>ctl 9<>ack &
            exec 8<>ctl
            pmc stat -x, --control fifo:ctl,ack -e page-faults {{flag}} $!
            """);
        Assert.InRange(Parse("", result.Error).Single().Value, faults - 50, faults + 300);
    }

    [Fact]
    public void A_thread_name_stays_text()
    {
        const string Named = """bash -c 'printf "a,\"b\tc" >/proc/self/comm; : >named; sleep 5; :' >&- 2>&- & until [ -e named ]; do sleep 0.01; done""";
        string Run(string format) => Succeed($"{Named}; pmc stat {format} --per-thread -p $! -e page-faults true; kill $!").Error;
        Assert.StartsWith("a_'\"b?c-", Parse("--per-thread", Run("-x,")).Single()["thread"]);
        Assert.StartsWith("a,\"b\tc-", Parse("-j", Run("-j")).Single()["thread"]);
    }

    [Theory]
    [InlineData("=1+1", "'=1+1-")]
    [InlineData(" @SUM(A1)", " '@SUM(A1)-")]
    [InlineData("a;+1", "a;'+1-")]
    [InlineData("\"=1\"", "'\"=1\"-")]
    public void No_spreadsheet_takes_a_name_for_a_formula(string thread, string start)
    {
        string row = Succeed($"""
            bash -c 'printf %s "$0" >/proc/self/comm; : >named; sleep 5; :' '{thread}' >&- 2>&- &
            until [ -e named ]; do sleep 0.01; done
            pmc stat -x, --per-thread -p $! -e "faults/name='=2+2'/" true; kill $!
            """).Error;
        Assert.StartsWith(start, row);
        Assert.Contains(",'=2+2", row);
    }

    [Theory]
    [InlineData("</dev/zero")]
    [InlineData("< <(yes | tr -d '\\n')")]
    public void An_endless_control_channel_is_dropped_at_its_limit(string source)
    {
        const string Wait = "until grep -q 4096 log; do sleep 0.01; done";
        string log = Succeed($"pmc stat -x, --control fd:8 -e page-faults sh -c '{Wait}' 8{source} 2>log; cat log").Output;
        Assert.Matches("^pmc stat: --control sent 4096 bytes.*\n[0-9]+,,page-faults", log);
    }

    [Fact]
    public void Cpus_and_places_are_told_apart()
    {
        RequireWholeSystem();
        StatRow cpu = Count("-C 0 -A -e cpu-clock sleep 0.1").Single();
        Assert.Equal("CPU0", cpu["cpu"]);
        Assert.InRange(cpu.Number("metric-value"), 0.8, 1.2);
        Assert.Matches(@"^S\d+-D\d+-CLS\d+$", Count("-a --per-cluster -e cs true")[0]["cluster"]);
        Assert.Contains(Count("-a --per-thread -e task-clock sleep 0.05"), row => row.Value > 0);
    }

    [Fact]
    public void Caches_are_told_apart_where_the_kernel_describes_them()
    {
        RequireWholeSystem();
        if (File.Exists("/sys/devices/system/cpu/cpu0/cache/index0/level"))
            Assert.Matches(@"^S\d+-D\d+-L1-ID\d+$", Count("-a --per-cache=L1 -e cs true")[0]["cache"]);
        ChildResult absent = Bash("pmc stat -a --per-cache=L9 echo ran");
        Assert.Equal((1, ""), (absent.ExitCode, absent.Output));
        Assert.Contains("no L9 cache", absent.Error);
    }

    [Fact]
    public void Each_cgroup_goes_with_its_event()
    {
        RequireWholeSystem();
        Assert.SkipWhen(!File.ReadAllText("/proc/self/mounts").Contains(" cgroup2 "), "No cgroup hierarchy is mounted.");
        string[] Pairs(string flags) => [.. Count(flags + " true").Select(row => $"{row.Event}@{row["cgroup"]}")];
        Assert.Equal(["cs@", "faults@/", "cpu-clock@"], Pairs("-e cs,faults -G ,/ -e cpu-clock"));
        Assert.Equal(["cs@/", "faults@/"], Pairs("-e cs -e faults -G /"));
        Assert.Equal(["cs@/", "faults@/"], Pairs("-e cs,faults --for-each-cgroup '^/$'"));
    }

    [Theory]
    [InlineData("-d", 4)]
    [InlineData("-dd", 10)]
    [InlineData("-d -d -d", 12)]
    public void Each_level_of_detail_adds_events(string flags, int added) =>
        Assert.Equal(1 + added, Count($"-e task-clock {flags} true").Count);

    [Fact]
    public void Figures_and_metrics_come_from_the_counts()
    {
        string[] lines = Lines(Succeed($"pmc stat -j -e task-clock,page-faults -M 'half = page-faults / 2' {Faulting}").Error);
        List<StatRow> rows = Parse("-j", string.Join('\n', lines[..2]));
        double scale = rows[1]["metric-unit"] switch { "/sec" => 1, "K/sec" => 1e3, _ => 1e6 };
        Assert.Equal(1, rows[1].Number("metric-value") * scale / (rows[1].Value / rows[0].Value * 1e3), 1e-4);
        JsonElement metric = JsonElement.Parse(lines[2]);
        Assert.Equal(
            (rows[1].Value / 2, "half"), (metric.GetProperty("metric-value").GetDouble(), metric.GetProperty("metric-unit").GetString()));
        Assert.Equal("one,two,\n1.00,2.00,\n", Succeed("pmc stat -x, --metric-only -M 'one = 1, two = 2 * faults / faults' true").Error);
    }

    [Fact]
    public void A_missing_value_says_why()
    {
        Assert.Matches(
            @"<not supported> +cs:u\n[\s\S]*cs:u:\s+The event happens only in the kernel", Succeed("pmc stat -e cs:u true").Error);
        Assert.DoesNotContain("kernel", Succeed("pmc stat -x, -e cs:u true").Error);
        Assert.Contains("only in the kernel", Succeed("pmc stat -x, -v -e cs:u true").Error);
    }

    [Fact]
    public void Numbers_do_not_depend_on_the_locale()
    {
        Assert.Matches(@"\d,\d{3},\d{3} ns ", Succeed("LC_ALL=de_DE.UTF-8 pmc stat -e duration_time sleep 0.01").Error);
        Assert.Matches(@"\d{7} ns ", Succeed("pmc stat --no-big-num -e duration_time sleep 0.01").Error);
    }

    [Fact]
    public void Output_goes_where_it_is_sent()
    {
        ChildResult result = Succeed("""
            count() { pmc stat -x, -e page-faults "$@" true; }
            count -o a; count -o a; count -o a --append; count --log-fd 5 5>b; count --quiet
            grep -c page-faults a b; grep -c '^# started on' a
            """);
        Assert.Equal(("a:2\nb:1\n2\n", ""), (result.Output, result.Error));
    }

    [Fact]
    public void A_group_runs_for_one_time_and_the_flags_of_BPF_change_nothing()
    {
        string[] lines = Lines(Succeed("pmc stat -g -e page-faults,task-clock --bpf-counters --bpf-attr-map /x -v -x, true").Error);
        Assert.Contains("Ordinary counters are used", lines[0]);
        Assert.Equal(lines[^2].Split(',')[3], lines[^1].Split(',')[3]);
    }

    [Fact]
    public void A_percore_event_has_the_rows_of_cores_or_their_sums_in_those_of_CPUs()
    {
        RequireWholeSystem();
        const string Stat = "pmc stat -a -A -x';' -e software/config=2,percore=1/";
        string[] lines = Lines(Succeed($"{Stat} true; {Stat} --percore-show-thread true").Error);
        Assert.Matches(@"^S\d+-D\d+-C\d+;\d+;", lines[0]);
        Assert.Matches(@"^CPU\d+;\d+;", lines[^1]);
    }

    [Theory]
    [InlineData("--iostat", "--iostat is not supported")]
    [InlineData("-e cs --filter 'a > 1'", "Only tracepoints take a filter")]
    [InlineData("-b 17", "-b is not supported")]
    [InlineData("--tpebs-mode=max", "--tpebs-mode is not supported")]
    [InlineData("record -r 2", "cannot keep what -r asks for")]
    [InlineData("--per-core", "--per-core needs -a")]
    [InlineData("-I 10 --timeout 100", "cannot be used together")]
    [InlineData("-r 101", "from 0 to 100")]
    [InlineData("--log-fd 4", "Descriptor 4 is not open")]
    [InlineData("-G a", "more cgroups than there are events")]
    [InlineData("--cputype none", "no core PMU")]
    [InlineData("-e page-falts", "Did you mean 'page-faults'")]
    public void Bad_flags_are_refused_before_anything_runs(string flags, string message)
    {
        ChildResult result = Bash($"pmc stat {flags} echo ran 4>&-");
        Assert.Equal((2, ""), (result.ExitCode, result.Output));
        Assert.Contains(message, result.Error);
    }
}
