namespace PmcNet.Tool.Tests;

public class ViewTests
{
    private const string Terminal = """
        export TMUX_TMPDIR=$PWD; trap 'tmux kill-server; kill $busy' EXIT
        screen() { tmux capture-pane -p; }
        await() { until screen | grep -q "$1"; do sleep 0.05; done; }
        state() { tmux display -p '#{alternate_on}#{cursor_flag}#{wrap_flag}'; }
        modes() { stty -g -F "$(tmux display -p '#{pane_tty}')"; }
        """;

    [Fact]
    public void Top_follows_a_resize_and_restores_the_terminal_however_it_ends()
    {
        Require("tmux");
        string[] parts = Parts(Succeed($"""
            {Terminal}
            {Spinner} 90000000000 >&- 2>&- & busy=$!
            tmux -f /dev/null new-session -d -x 100 -y 20 "PS1=ready sh -i"; await ready; usual=$(modes)
            for ending in 'tmux send-keys q' 'tmux send-keys C-c' 'pkill -QUIT -f ^pmc.top.-F.997' 'tmux send-keys C-z'; do
              tmux send-keys "clear; ulimit -c 0; pmc top -F 997 -e cpu-clock -d 0.2 -p $busy" Enter; await 'cpu-clock in'; state
              if [[ $ending == *q ]]; then
                await Program.Spin; tmux resize-window -x 30 -y 5
                until [[ $(screen | wc -L) == 30 ]] && screen | head -1 | grep -q ' ms'; do sleep 0.05; done
                tmux resize-window -x 100 -y 20; await Program.Spin
              fi
              $ending; await 'ready$'; state; [[ $(modes) == "$usual" ]] && echo same; echo ==
            done
            tmux send-keys fg Enter; until [[ $(state) == 100 ]]; do sleep 0.05; done; tmux send-keys q; await 'ready$'; state
            """));

        Assert.All(parts[..4], part => Assert.Equal("100\n011\nsame\n", part));
        Assert.Equal("011\n", parts[4]);
    }

    [Fact]
    public void Top_prints_plain_tables_into_a_pipe_and_keeps_the_commands_status()
    {
        ChildResult result = Bash($"pmc top -e cpu-clock -d 0.3 -E 2 {Spinner} 900000000 exit");
        Assert.Equal(7, result.ExitCode);
        Assert.DoesNotContain('\e', result.Output);
        Assert.Matches(@"(?s)cpu-clock in .*%  Pmc.Net.Subject +PmcNet.Subject.Program.Spin\(long\)", result.Output);
    }

    [Fact]
    public void A_commands_timeline_is_written_in_each_form_that_is_named()
    {
        string[] parts = Parts(Succeed($"""
            pmc timechart -q -o t.svg -o t.json -o t.html {Spinner} 50000000; cat t.svg; echo ==; cat t.json; echo ==; head -1 t.html
            pmc timechart -o t.png true 2>&1 || true
            """));

        Assert.Contains(
            System.Xml.Linq.XDocument.Parse(parts[0]).Descendants(), node => node.Value.StartsWith("spinner ", StringComparison.Ordinal));
        Assert.Contains("JIT PmcNet.Subject.Program.Spin(long)", parts[1]);
        Assert.Matches(@"(?s)^<!doctype html>.*must end in \.html, \.svg or \.json", parts[2]);
    }

    [Fact]
    public void A_commands_waits_and_allocations_have_every_output_of_a_profile()
    {
        Assert.SkipUnless(ThisMachine.CountsKernelMode, ThisMachine.NoKernelMode);
        string[] parts = Parts(Succeed($"""
            set -e; pmc record -q -e off-cpu --duration 1.5 {Spinner} 0 wait
            pmc report --folded - --flame-graph f.html --speedscope s.json --callgrind c.out; echo ==
            pmc record -q -e allocated_bytes pmc stat -I 1 -o /dev/null sleep 0.3; pmc report -n 0
            """));

        Assert.Matches(@"Program\.Main\(string\[\]\);.*Sleep.*;\[blocked\] \d{9,}", parts[0]);
        Assert.Matches(@"(?s)allocated_bytes, from \d+ samples.*  new .*StatRun\.", parts[1]);
    }

    [Theory]
    [InlineData("sched pipe -l 500", @"500 round trips in .* s")]
    [InlineData("sched messaging -g 1 -l 5 --pipe", "2,000 messages among 40 threads")]
    [InlineData("mem memcpy -s 4KB -l 1000", "1,000 copies of 4,096 bytes")]
    public void A_benchmark_prints_its_counters(string name, string result) =>
        Assert.Matches($@"(?s)^{result}.*\d msec task-clock", Succeed($"pmc bench {name}").Output);
}
