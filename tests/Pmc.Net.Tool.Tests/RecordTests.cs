namespace PmcNet.Tool.Tests;

public class RecordTests
{
    // The tool itself is a .NET program that can be kept busy. It makes the file "started" once it runs.
    private const string Busy = "pmc stat -I 1 -e task-clock,faults -o /dev/null sh -c ': >started; exec sleep 30' >&- 2>&-";
    private const string AwaitStart = "until [ -e started ]; do sleep 0.01; done; rm started";
    private const string ManagedName = "StatRun.RunIntervals(";

    [Fact]
    public void A_process_with_another_TMPDIR_gets_its_managed_names()
    {
        string output = Succeed($"""
            mkdir 'other, folder'; TMPDIR='other, folder' {Busy} &
            {AwaitStart}
            pmc record -q -e cpu-clock -p $! --duration 0.7; kill $!; pmc report -n 0
            """).Output;

        Assert.Contains(ManagedName, output);
        Assert.DoesNotContain("lack names", output);
    }

    [Fact]
    public void A_process_in_a_container_gets_its_managed_and_native_names()
    {
        Assert.SkipUnless(Bash("unshare --mount --pid --fork --mount-proc true").ExitCode == 0, "Needs the right to make namespaces.");

        // Inside, it is process 1, its TMPDIR is an absolute link into a private mount, and its C library exists only there.
        string output = Succeed($"""
            mkdir private; ln -s "$PWD/private/tmp" link
            cat >inside <<'END'
            mount -t tmpfs none private; mkdir private/tmp
            cp "$(grep -om1 '/.*/libc\.so\.6' /proc/self/maps)" private/
            TMPDIR=$PWD/link LD_LIBRARY_PATH=$PWD/private exec {Busy}
            END
            unshare --mount --pid --fork --mount-proc --kill-child sh inside >&- 2>&- &
            {AwaitStart}
            pmc record -q -e cpu-clock -p $(pgrep -P $!) --duration 0.7; kill -9 $!; pmc report -n 0
            """).Output;

        Assert.Contains(ManagedName, output);
        Assert.Matches(@"  \w+  \[libc\.so\.6\]", output);
    }

    [Fact]
    public void Each_process_that_lacks_names_is_named_with_its_cause()
    {
        ChildResult result = Succeed($"""
            {Busy} & named=$!
            {AwaitStart}
            DOTNET_EnableDiagnostics=0 {Busy} & off=$!
            {AwaitStart}
            TMPDIR=/nowhere {Busy} & homeless=$!
            {AwaitStart}
            echo $named $off $homeless
            pmc record -e cpu-clock -p $named,$off,$homeless --duration 0.7; kill $named $off $homeless; pmc report -n 0
            """);

        string[] ids = Lines(result.Output)[0].Split(' ');
        Assert.Contains(ManagedName, result.Output);
        Assert.DoesNotContain($"process {ids[0]} ", result.Error);
        Assert.Contains($"process {ids[1]} (pmc) lack names. Its diagnostics are turned off.", result.Error);
        Assert.Contains($"process {ids[2]} (pmc) lack names. It has no diagnostics socket in its /nowhere.", result.Error);
    }

    [Theory]
    [InlineData("pmc report -i /dev/zero", "is not a Pmc.Net profile")]
    [InlineData("pmc diff /dev/urandom /dev/urandom", "not a Pmc.Net profile|larger than the 512 MiB")]
    [InlineData("yes '{' | pmc report -i /dev/stdin", "larger than the 512 MiB")]
    public void An_endless_input_is_refused(string command, string message)
    {
        ChildResult result = Bash(command);
        Assert.Equal(1, result.ExitCode);
        Assert.Matches(message, result.Error);
    }
}
