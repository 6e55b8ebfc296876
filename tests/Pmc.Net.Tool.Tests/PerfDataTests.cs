using System.Globalization;
using System.Text.RegularExpressions;

namespace PmcNet.Tool.Tests;

/// <summary>Both tools read what either wrote.</summary>
public class PerfDataTests
{
    private const string Native = """
        echo 'volatile long n; void NAME(void) { while (n < 60000000) n++; } int main(void) { NAME(); }' >a.c
        build() { clang -O0 -Wl,--build-id -DNAME=$1 a.c -o app; }
        """;

    [Theory]
    [InlineData("pmc record -q -N --format perf -e cpu-clock -e page-faults:ebs=50")]
    [InlineData(
        "DOTNET_PerfMapEnabled=3 DOTNET_EnableWriteXorExecute=0 perf record -qNg -m 4M -o perf.data -e cpu-clock,faults/period=50/")]
    public void The_top_symbols_and_their_samples_are_perfs(string record)
    {
        RequirePerf();
        ChildResult result = Succeed($$"""
            set -e; {{record}} {{Spinner}} 200000000
            perf report --stdio --no-children -g none -F sample,symbol -t '|' | awk '/^# Samples/ { n++ } n == 1'; echo ==
            pmc report -e cpu-clock --sort symbol -n 0; echo ==
            pmc report --sort comm | grep -c spinner; pmc annotate -e cpu-clock | head -1
            rm -f /tmp/perf{,info}-$(perf script -F pid -G | awk 'END { print $1 }').map
            """);

        // perf has a row for each tier of a method.
        string[] parts = Parts(result);
        Dictionary<string, int> theirs = Samples(parts[0], @"^ *(\d+) *\|\[[.k]\] (?!0x)(.*?) *$"),
            ours = Samples(parts[1], @"ms +([\d,]+)  (.*)$");
        Assert.Equal("", result.Error);
        Assert.Contains("Spin(", theirs.MaxBy(row => row.Value).Key);
        Assert.All(theirs.OrderByDescending(row => row.Value).Where(row => row.Key.Contains('(')).Take(5), row =>
            Assert.Equal(row.Value, ours[row.Key]));
        Assert.Contains($"from {Regex.Matches(parts[0], @"(?m)^ *(\d+) *\|").Sum(row => Number(row.Groups[1])):N0} samples", parts[1]);
        Assert.Matches(@"^[12]\n.*Spin\(", parts[2]);
    }

    [Fact]
    public void Native_and_kernel_samples_are_printed_as_perf_prints_them()
    {
        RequirePerf();
        Require("clang");
        string[] parts = Parts(Succeed($"""
            set -e; {Native}; build spin; perf record -qN -o perf.data -e cpu-clock ./app
            perf script; echo ==; pmc script; echo ==; perf buildid-list; echo ==; pmc buildid-list; echo ==
            perf record -q -o - -e cpu-clock -g ./app | pmc report -i - -n 1; cp perf.data perf.data.old; pmc diff
            """));

        // The C library has several names for some functions.
        static string[] Own(string script) => [.. Lines(script).Where(line => !line.Contains(".so."))];
        Assert.Equal(Own(parts[0]), Own(parts[1]));
        Assert.Equal(Lines(parts[2]).Order(), Lines(parts[3]).Order());
        Assert.Matches(@"(?s)spin  \[app\].*\(all\)", parts[4]);
    }

    [Fact]
    public void A_binary_that_was_built_again_is_named_only_from_its_copy()
    {
        RequirePerf();
        Require("clang");
        string[] parts = Parts(Succeed($"""
            set -e; {Native}; build first; pmc record -q --format perf -e cpu-clock:u ./app; build second
            pmc archive; pmc buildid-cache --list --purge app; pmc report -n 1; echo ==
            export PERF_BUILDID_DIR=$PWD/elsewhere; mkdir elsewhere; tar xf perf.data.tar.gz -C elsewhere
            pmc report -n 1; perf --buildid-dir elsewhere report --stdio --no-children -g none; echo ==
            perf --buildid-dir $PWD/elsewhere buildid-cache --add app; pmc buildid-cache --list; echo ==
            pmc buildid-cache --remove app --list; echo ==
            pmc buildid-cache --add app; perf --buildid-dir $PWD/elsewhere buildid-cache --list
            """));

        Assert.DoesNotMatch("first|second|[0-9a-f] /.*/app", parts[0]);
        Assert.Contains("Functions of app have no names, because no readable file here has the build id", parts[0]);
        Assert.Matches(@"(?s)first  \[app\].*\[\.\] first", parts[1]);
        Assert.Equal([2, 1, 1], parts[2..].Select(list => Regex.Count(list, "/app\n")));
    }

    [Fact]
    public void A_recording_that_cannot_begin_replaces_nothing()
    {
        Assert.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);
        ChildResult result = Succeed("""
            echo last >perf.data; echo earlier >perf.data.old; mkfifo pipe
            for flags in no-such-program '-e no-such-event true' '-o pipe true'; do pmc record --format perf $flags; echo $?; done
            cat perf.data perf.data.old; test -p pipe && ls
            """);
        Assert.Equal(["127", "2", "2", "last", "earlier", "perf.data", "perf.data.old", "pipe"], Lines(result.Output));
    }

    [Theory]
    [InlineData("", "")]
    [InlineData("-a", "--per-socket")]
    [InlineData("-a --per-core -I 50", "")]
    [InlineData("-a --per-node", "-A")]
    [InlineData("--per-thread -p $!", "")]
    public void Saved_counts_are_reported_with_perfs_numbers(string recorded, string reported)
    {
        RequirePerf();
        RequireWholeSystem();
        string[] parts = Parts(Succeed($"""
            sleep 20 >&- 2>&- &
            for tool in perf pmc; do
              $tool stat record -x, -e task-clock,page-faults,cycles {recorded} -- sleep 0.12 >/dev/null 2>live; cat live; echo ==
              perf stat -x, report {reported} 2>&1; echo ==; pmc stat report -x, {reported} 2>&1; echo ==
            done
            kill $!
            """));

        // The last two fields are the figure beside a count, which perf's report lacks for intervals. Of an event that it cannot count,
        // it says that there is one CPU.
        static string[] Counts(string text) =>
            [.. Lines(text).Select(line => string.Join(',', line[Math.Max(line.IndexOf('<'), 0)..].Split(',')[..^2]))];
        Assert.Contains("page-faults", parts[1]);
        Assert.Equal(Counts(parts[1]), Counts(parts[2]));
        Assert.Equal(Counts(parts[4]), Counts(parts[5]));
        if (reported == "")
            Assert.Equal(Counts(parts[3]), Counts(parts[5]));
    }

    [Fact]
    public void Tracepoints_are_filtered_recorded_and_decoded_as_by_perf()
    {
        RequirePerf();
        ChildResult result = WithTracepoints("raw_syscalls", """
            pmc stat -x, -e sched:sched_process_exec --filter 'filename ~ "*true"' -e sched:sched_process_exec -o - \
              sh -c '/bin/true; sleep 0; :'
            echo ==; pmc record -qN --format perf --no-call-stacks -e sched:sched_switch,sched:sched_process_exec,raw_syscalls:* sleep 0.01
            perf script; echo ==; pmc script
            """);

        string[] parts = Parts(result);
        Assert.Equal(["1", "3"], Lines(parts[0]).Select(line => line.Split(',')[0]));
        Assert.Matches("prev_state=S ==> next_comm=", parts[2]);
        Assert.Equal(parts[1], parts[2]);
    }

    [Theory]
    [InlineData("pmc sched record -q")]
    [InlineData(
        "perf record -qN -o perf.data -a -m 1024 -e sched:sched_switch,sched:sched_stat_runtime,sched:sched_wakeup,sched:sched_wakeup_new")]
    public void Latencies_are_perfs(string record)
    {
        RequirePerf();
        ChildResult result = WithTracepoints("sched", $"""
            {record} -- sh -c 'for i in $(seq 40); do sleep 0.01 & done; wait'
            perf sched latency -p; echo ==; pmc sched latency; echo ==; pmc script | grep -F 'prev_state=R+' || true
            """);

        // Only the new threads are compared, since perf invents a delay for one whose first switch came before its CPU was recorded.
        // perf 6.1 also misreads the state of a thread that was preempted inside the kernel.
        string[] parts = Parts(result);
        string[] Rows(string text, string pattern) =>
        [
            .. Regex.Matches(text, pattern).Where(row => !parts[2].Contains($"prev_pid={row.Groups[1]} "))
                .Select(row => string.Join(' ', row.Groups.Values.Skip(1))).Order(),
        ];
        string[] theirs = Rows(parts[0], @"sleep:(\d+) *\| +(\S+) ms \| +(\d+) \| avg: +(\S+) ms \| max: +(\S+) ms");
        string[] ours = Rows(parts[1], @"(?m)^sleep:(\d+) +([\d.]+) +(\d+) +([\d.]+) +([\d.]+) +[\d.]+$");
        Assert.True(theirs.Length >= 3 && theirs.Length == ours.Length, result.Output);

        // Each rounds its last digit in its own way.
        Assert.All(theirs.Zip(ours).SelectMany(rows => rows.First.Split(' ').Zip(rows.Second.Split(' '))), pair =>
            Assert.Equal(
                double.Parse(pair.First, CultureInfo.InvariantCulture), double.Parse(pair.Second, CultureInfo.InvariantCulture), 0.0011));
        Assert.Equal("", result.Error);
    }

    [Fact]
    public void Without_tracepoints_the_commands_own_switches_are_recorded_and_what_is_missing_is_said()
    {
        RequirePerf();
        ChildResult result = WithTracepoints("sched", """
            mount -t tmpfs none /sys/kernel/tracing; mount -t tmpfs none /sys/kernel/debug || true
            pmc sched record -q -- sh -c 'sleep 0.01; i=0; while [ $i -lt 90000 ]; do i=$((i+1)); done'
            pmc sched latency; perf script --show-switch-events
            """);
        Assert.Matches(@"(?s)sh:\d+ +\d\d+\.\d+ .*no wake-ups, which need tracepoints.*PERF_RECORD_SWITCH", result.Output);
    }

    [Theory]
    [InlineData("pmc kmem record -q")]
    [InlineData("perf kmem record -qN -o perf.data")]
    public void The_kernels_allocations_are_perfs(string record)
    {
        RequirePerf();
        string[] parts = Parts(WithTracepoints("kmem", $"{record} -- ls >/dev/null; perf kmem stat; echo ==; pmc kmem stat"));

        // perf counts an object as freed each time that its address is, even if it has not seen it allocated again.
        static string[] Totals(string text) => [.. Lines(text).Where(line => Regex.IsMatch(line, "^(Total bytes [raw]|Internal|Cross)"))];
        Assert.Equal(5, Totals(parts[0]).Length);
        Assert.Equal(Totals(parts[0]), Totals(parts[1]));
    }

    private static void RequirePerf()
    {
        Require("perf");
        Assert.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);
    }

    private static int Number(Group digits) => int.Parse(digits.Value, NumberStyles.AllowThousands, CultureInfo.InvariantCulture);

    private static Dictionary<string, int> Samples(string report, string row) => Regex.Matches(report, "(?m)" + row)
        .GroupBy(match => match.Groups[2].Value).ToDictionary(same => same.Key, same => same.Sum(match => Number(match.Groups[1])));
}
