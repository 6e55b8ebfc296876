namespace PmcNet.Tool.Tests;

public class UnixTests
{
    private const string Stat = "pmc stat -x, -e page-faults", Track = "pmc track -o table -c page-faults";
    private const string Record = "pmc record -q -e cpu-clock";

    [Theory]
    [InlineData(Stat)]
    [InlineData(Track)]
    [InlineData(Record)]
    public void The_command_keeps_its_streams_arguments_and_status(string tool)
    {
        ChildResult result = Bash($"""echo in | {tool} sh -c 'cat; printf "[%s]" "$@"; echo err >&2; exit 42' sh -e '' '$HOME *' @file --help --""");
        Assert.Equal((42, "in\n[-e][][$HOME *][@file][--help][--]"), (result.ExitCode, result.Output));
        Assert.StartsWith("err\n", result.Error);
        Assert.Equal(127, Bash($"{tool} no-such-program").ExitCode);
    }

    [Fact]
    public void Bytes_that_are_not_text_reach_the_command() =>
        Assert.Equal(" 61 ff c3 a9 e9\n", Succeed($@"{Stat} printf %s $'a\xff\xc3\xa9\xe9' | od -An -tx1").Output);

    [Fact]
    public void The_command_has_default_signals_and_none_of_the_tool_s_descriptors()
    {
        Assert.Matches(
            @"^SigBlk:\s0+\nSigIgn:\s0+\n$", Succeed($"trap '' CHLD HUP; {Stat} grep -E 'SigBlk|SigIgn' /proc/self/status").Output);
        Assert.Equal(Succeed("ls /proc/self/fd").Output, Succeed($"{Stat} -o file ls /proc/self/fd").Output);
    }

    [Fact]
    public void Statuses_are_a_shell_s()
    {
        Assert.Equal(128 + 9, Bash($"{Stat} sh -c 'kill -9 $$'").ExitCode);
        Assert.Equal(126, Bash($": >plain; {Stat} ./plain").ExitCode);
        Assert.Equal(5, Bash($"{Stat} -r 2 sh -c '[ -e done ] && exit; : >done; exit 5'").ExitCode);
    }

    [Theory]
    [InlineData("kill -INT 0", 130)]
    [InlineData("kill -INT $PPID", 130)]
    [InlineData("kill -TERM $PPID", 143)]
    public void An_interruption_prints_the_counts_so_far(string signal, int status)
    {
        // In a session of its own, so that signalling the group is what Ctrl-C does.
        ChildResult result = Bash($"setsid -w env --default-signal {Stat} sh -c '{signal}; exec sleep 100'; echo $?");
        Assert.Equal($"{status}\n", result.Output);
        Assert.InRange(StatRow.Parse("", result.Error).Single().Value, 10, 1000);
    }

    [Theory]
    [InlineData($"{Stat} -I 10 --log-fd 1 sleep 100")]
    [InlineData("pmc track -T 0.01 -c page-faults sleep 100")]
    public void A_closed_pipe_ends_it_quietly(string command)
    {
        ChildResult result = Bash($"{command} | head -1 >/dev/null; exit ${{PIPESTATUS[0]}}");
        Assert.Equal((141, ""), (result.ExitCode, result.Error));
    }

    [Fact]
    public void A_full_disk_is_an_error()
    {
        ChildResult result = Bash($"{Stat} -o /dev/full true");
        Assert.Equal(1, result.ExitCode);
        Assert.Contains("No space left", result.Error);
    }

    [Fact]
    public void Colour_and_progress_are_for_terminals_only()
    {
        Require("script");
        const string Command = "pmc stat -r 2 -e cs:u true";
        string OnTerminal(string variables) => Succeed($"TERM=xterm {variables} script -qec '{Command}' /dev/null </dev/null").Output;
        Assert.Matches(@"Run 2 of 2[\s\S]*\e\[2m +<not supported>", OnTerminal("NO_COLOR="));
        Assert.DoesNotMatch(@"\e\[\d+m", OnTerminal("NO_COLOR=1"));
        Assert.DoesNotMatch(@"\e|Run 1", Succeed(Command).Error);
    }

    [Fact]
    public void Every_command_has_help_with_examples_that_parse()
    {
        foreach (string name in Program.VerbNames)
        {
            Shell.Verb verb = Program.FindVerb(name);
            string help = Succeed($"pmc {name} --help").Output;
            Assert.Contains($"Examples:\n  pmc {name}", help);
            Assert.All(verb.Flags.Where(flag => !flag.IsRefused), flag => Assert.Contains(flag.Names[^1], help));
            Assert.All(verb.Examples, example => Shell.Arguments.Parse(verb, example.Split(' ')[2..]));
        }
    }
}
