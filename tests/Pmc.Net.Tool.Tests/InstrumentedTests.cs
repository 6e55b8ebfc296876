using System.Globalization;
using System.Text.RegularExpressions;

namespace PmcNet.Tool.Tests;

/// <summary><c>--backend instrumented</c>, on a program that was built without it in mind.</summary>
public class InstrumentedTests
{
    private const string Stat = "pmc stat --backend instrumented";

    public InstrumentedTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Fact]
    public void Stat_counts_every_thread_and_child_and_the_programs_own_regions_still_work()
    {
        ChildResult result = Succeed($"""
            {Stat} -x, -e instructions,syscalls -o small {Spinner} 0
            PMC_BACKEND=instrumented pmc stat -x, -e instructions -o large sh -c "{Spinner} 200000000; {Spinner} 0 exit" || echo $? >&2
            {Stat} -e instructions,task-clock {Spinner} 0 count
            grep -h ,, small large
            """);

        long[] counts = [.. Lines(result.Output).Select(line => long.Parse(line.Split(',')[0], CultureInfo.InvariantCulture))];
        (long perThousandSteps, long small, long calls, long large) = (counts[0], counts[1], counts[2], counts[3]);
        Assert.InRange(perThousandSteps, 3000, 10_000);
        Assert.InRange(large - 2 * small, 0.999 * 400_000 * perThousandSteps, 1.001 * 400_000 * perThousandSteps);
        Assert.InRange(calls, 10, 2000);
        Assert.Matches("'sh' is not a .NET program, so only.*\n7\n", result.Error);
        Assert.Matches(@"(?s)task-clock:\s+Perturbed", result.Error);
        Assert.Matches(@"(?s)runtime's\s+start\s+is\s+not\s+included\.\s+The\s+total\s+is\s+partial", result.Error);
    }

    [Fact]
    public void Stat_has_a_row_for_each_thread_and_reports_after_a_crash_or_a_time_limit()
    {
        string error = Bash($"""
            {Stat} -x, --per-thread -e instr {Spinner} 1000000 throw; echo "status $?" >&2
            {Stat} -x, --timeout 3000 -e branches {Spinner} 0 wait
            """).Error;

        Assert.Matches(@"\nspinner-\d+,\d{7},,instr,", "\n" + error);
        Assert.Matches(@"\n\.NET Finalizer-\d+,\d+,,instr,", error);
        Assert.Matches(@"(?s)As asked\..*status 134\n\d+,,branches,", error);
    }

    [Fact]
    public void Simulated_values_say_so_in_each_format()
    {
        ChildResult result = Succeed($"""
            pmc stat --backend simulated -e instr,cycles,llc_misses {Spinner} 1000000
            pmc stat --backend simulated -x, -e L1-dcache-load-misses {Spinner} 0
            PMC_BACKEND=simulated pmc stat --simulation l1d=1K/2 -j -e L1-dcache-load-misses {Spinner} 0
            pmc record --backend simulated -e branch-misses {Spinner} 1000; pmc report -n 1
            pmc stat --backend simulated --simulation l2=3M/16 true || pmc record --backend simulated -e page-faults true || true
            """);

        Assert.Matches(@"\d +instr *\n +[\d,]{7,} +cycles +\(estimated, simulated\)\n.*llc_misses +\(estimated, simulated\)", result.Error);
        Match counts = Regex.Match(
            result.Error, @"(?s)\n(\d+),estimated,L1-dcache-load-misses,.*value"" : ""(\d+)\..*""estimated"", ""source"" : ""simulated""}");
        long Count(int group) => long.Parse(counts.Groups[group].Value, CultureInfo.InvariantCulture);
        Assert.InRange(Count(2), 2 * Count(1), long.MaxValue);
        Assert.Matches(@"^[\d,]+ branch-misses, estimated by simulation", result.Output);
        Assert.Matches(@"(?s)Take\s+2M\s+or\s+4M.*and\s+not\s+'page-faults'", result.Error);
    }

    [Fact]
    public void What_cannot_be_counted_says_why()
    {
        string error = Bash($"""
            pmc stat -e syscalls true
            {Stat} -e instr true
            {Stat} -e instr sh -c "{Spinner} 0 wait & until [ -e waiting ]; do sleep 0.01; done; kill -9 \$!"
            {Stat} -I 100 true; pmc stat --backend other true; pmc record --backend instrumented -e cycles true
            pmc record --backend instrumented true; echo "status $?" >&2
            """).Error;

        Assert.Matches(
            @"use pmc stat --backend instrumented.*'true' is not a .NET program and started none.*\(Pmc\.Net\.Subject\) is missing.*killed"
                + ".*so not with (-I|--interval).*takes auto, hardware, instr.*leave -e out.*There is no profile.*status 1",
            string.Join(' ', error.Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries)));
    }

    [Fact]
    public void Record_has_the_stacks_calls_and_lines_of_each_process()
    {
        ChildResult result = Succeed($"""
            pmc record --backend instrumented sh -c "{Spinner} 30000000; {Spinner} 1000 exit; true"
            pmc report -n 1; pmc report --source Spin; pmc report --folded - | grep 'Spin(long) [0-9]'
            """);

        Assert.Matches(
            @"counted exactly\n(.*\n){2} +\d\d\.\d\d% .* 4  PmcNet\.Subject\.Program\.Spin\(long\)  Program\.cs:\d+\n", result.Output);
        Assert.Matches(@"\d\d\.\d\d% +[\d,]+ +\d+ +value = value \* 6364136223846793005 \+ i;", result.Output);
        Assert.Matches(
            @"\n\[process Pmc\.Net\.Subject\];\[thread spinner\];.*;PmcNet\.Subject\.Program\.Spin\(long\) \d{9}\n", result.Output);
        Assert.Contains("the runtime's start is not included", result.Error);
    }
}
