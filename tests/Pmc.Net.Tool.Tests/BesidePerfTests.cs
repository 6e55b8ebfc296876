using System.Text.Json;

namespace PmcNet.Tool.Tests;

public class BesidePerfTests
{
    private const string Events = "-e task-clock,page-faults,cs,cycles";

    public static MatrixTheoryData<string, string> Modes => new(
        ["-x,", "-j"],
        [
            "", "-r 3", "--summary", "-I 100", "-I 100 --summary", "-a -A", "-a --per-core", "-a --per-socket", "-a --per-die",
            "-a --per-node",
            "-a -A -I 100", "-a -G /", "--per-thread -p $!",
        ]);

    [Theory]
    [MemberData(nameof(Modes))]
    [InlineData("-x,", "-I 100 --summary --no-csv-summary")]
    public void One_parser_finds_the_same_fields_in_both(string format, string mode)
    {
        RequirePerf();
        string flags = $"{format} {Events} {mode}";
        string[] Shapes(string tool)
        {
            ChildResult result = Succeed($"sleep 20 >&- 2>&- & {tool} stat {flags} -- sleep 0.12; status=$?; kill $!; exit $status");
            return [.. StatRow.Parse(flags, result.Error).Select(row => row.Shape).Distinct()];
        }

        Assert.Equal(Shapes("perf"), Shapes("pmc"));
    }

    [Fact]
    public void The_parser_reads_every_recorded_output_of_perf_and_the_tool_prints_its_fields()
    {
        RequireWholeSystem();
        string[] files = [.. Directory.GetFiles(Repository.ReferenceData("oracle/perf-stat-output"), "*-*.txt")
            .Where(file =>
                (file.EndsWith("-csv.txt", StringComparison.Ordinal) || file.EndsWith("-json.txt", StringComparison.Ordinal))
                    && !file.Contains("metric-only"))];
        Assert.NotEmpty(files);
        foreach (string[] parts in files.Select(file => File.ReadAllText(file).Split('\n', 2)))
        {
            // The recording machine's CPUs and process are not this one's.
            string flags = System.Text.RegularExpressions.Regex.Replace(parts[0].Split(" stat ")[1], @"-p \d+", "-p $$$$");
            string[] Shapes(string output) =>
                [.. StatRow.Parse(flags, output)
                    .Select(row => System.Text.RegularExpressions.Regex.Replace(row.Shape, @"\d", "")).Distinct()];
            Assert.Equal(Shapes(parts[1]), Shapes(Succeed($"pmc stat {flags}; exit $?").Error));
        }
    }

    [Theory]
    [InlineData("perf")]
    [InlineData("pmc")]
    public void Only_metrics_are_names_and_then_values(string tool)
    {
        RequirePerf();
        string[] csv = Succeed($"{tool} stat -x, --metric-only {Events} true").Error.Split('\n');
        Assert.Equal(3, csv.Length);
        Assert.EndsWith(",", csv[1]);
        Assert.All(
            Lines(Succeed($"{tool} stat -j --metric-only {Events} true").Error),
            line => Assert.Equal(JsonValueKind.Object, JsonElement.Parse(line).ValueKind));
    }

    [Theory]
    [InlineData(Faulting)]
    [InlineData($"sh -c '{Faulting}; {Faulting}'")]
    [InlineData($"-i {Faulting}")]
    public void Page_faults_agree_within_two_percent(string command)
    {
        RequirePerf();
        double Faults(string tool) => StatRow.Parse("", Succeed($"{tool} stat -x, -e page-faults {command}").Error).Single().Value;
        double perf = Faults("perf");
        Assert.InRange(Faults("pmc"), perf * 0.98, perf * 1.02);
    }

    private static void RequirePerf()
    {
        Assert.SkipUnless(
            Bash("perf --version").Output.StartsWith("perf version 6.1.", StringComparison.Ordinal),
            "perf 6.1, whose layout the tool has, is not installed.");
        RequireWholeSystem();
    }
}
