using System.Text.Json;
using CsCheck;
using PmcNet.Tool.Commands;
using PmcNet.Tool.Shell;
using PmcNet.Tool.Stat;

namespace PmcNet.Tool.Tests;

public class ParsingTests
{
    [Theory]
    [InlineData("-x: -ddr3 ls -d", "-x=: -d= -d= -r=3", "ls -d")]
    [InlineData("-D -1 --pre -a -- -e", "-D=-1 --pre=-a", "-e")]
    [InlineData("--per-cache L2", "--per-cache=", "L2")]
    [InlineData("--time=20 --event a=b -aA", "--timeout=20 -e=a=b -a= -A=", "")]
    public void Flags_follow_getopt_s_rules(string line, string settings, string command)
    {
        Arguments arguments = Arguments.Parse(StatFlags.Verb, line.Split(' '));
        Assert.Equal(settings, string.Join(' ', arguments.Settings.Select(setting => $"{setting.Flag}={setting.Value}")));
        Assert.Equal(command, string.Join(' ', arguments.Operands));
    }

    [Fact]
    public void Any_command_line_is_accepted_or_refused_with_a_reason()
    {
        string[] words =
        [
            .. StatFlags.Verb.Flags.SelectMany(flag => flag.Names), "", "-", "--", "--=", "--per", "0", "1", "-1", "99999999999", "L2", ",",
            "{a,b}", "true",
        ];
        Gen.OneOfConst(words).Array[0, 6].Seeded().Sample(line =>
        {
            Exception refusal = Record.Exception(() => new StatSettings(Arguments.Parse(StatFlags.Verb, line)));
            Assert.True(refusal is null or UsageException { Message.Length: > 0 }, refusal?.ToString());
        }, iter: 3000, threads: 1);
    }

    [Fact]
    public void Event_strings_split_between_events_only() =>
        Gen.OneOfConst("cs", "cpu/event=1,umask=2/u", "{a,cpu/b=1,c/}:W", "mem:0x1000/8:w", "sched:sched_switch",
            "{mem:16/4,x}").Array[1, 6]
            .Seeded().Sample(events => Assert.Equal(events, StatPlan.SplitEvents(string.Join(',', events))), iter: 500, threads: 1);

    [Fact]
    public void Any_text_survives_json() =>
        Gen.String[Gen.Char['\0', '\u2100'], 0, 40].Seeded().Sample(
            text => Assert.Equal(text, JsonElement.Parse(Text.JsonString(text)).GetString()), threads: 1);

    [Theory]
    [InlineData("cycles", "cpu_atom/cycles/", "cycles:u")]
    [InlineData("cycles:p", "cpu_atom/cycles/p", "cycles:pu")]
    [InlineData("cycles:u", "cpu_atom/cycles/u", "cycles:u")]
    [InlineData("cpu/event=1/", "cpu_atom/event=1/", "cpu/event=1/u")]
    public void Names_say_the_pmu_and_the_mode_as_perf_s_do(string name, string onPmu, string inUserMode) =>
        Assert.Equal((onPmu, inUserMode), (LineBuilder.NameOn("cpu_atom", name), LineBuilder.InUserMode(name)));

    [Fact]
    public void Cpus_are_a_number_a_list_or_a_mask()
    {
        Assert.Equal([3], TrackCommand.ParseCpus("3"));
        Assert.Equal([0, 3, 64], TrackCommand.ParseCpus("0x10000000000000009"));
        Assert.Throws<UsageException>(() => TrackCommand.ParseCpus("0x0"));
    }

    [Fact]
    public void A_mean_leaves_out_the_runs_without_a_value_and_says_so()
    {
        StatLine mean = Runs.Average([[new() { Value = 10 }], [new() { Missing = StatLine.NotCounted }], [new() { Value = 30 }]]).Single();
        Assert.Equal((20, 50), (mean.Value, mean.Spread));
        Assert.Contains("2 of the 3 runs", mean.Note);
    }
}
