using PmcNet.Interop;

namespace PmcNet.Tests.Scopes;

public sealed class LaunchedCommandTests : IDisposable
{
    private readonly TemporaryDirectory _folder = new();

    public LaunchedCommandTests() => Assert.SkipUnless(Platform.IsSupported, "Needs Linux.");

    private string Output => _folder.Path + "/out";

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void The_child_has_default_signals_and_its_cpus(bool inherit)
    {
        int cpu = Thread.GetCurrentProcessorId();
        using var command = new LaunchedCommand("cp", "/proc/self/status", Output) { Cpus = [cpu] };
        using var region =
            Pmc.StartCount("task-clock", new CountOptions { Target = CountTarget.Command(command) with { Inherit = inherit } });
        Assert.Equal(0, Run(command).ExitCode);

        string[] status = File.ReadAllLines(Output);
        Assert.Contains("SigIgn:\t0000000000000000", status);
        Assert.Contains("SigBlk:\t0000000000000000", status);
        Assert.Contains($"Cpus_allowed_list:\t{cpu}", status);
        Assert.Contains($"Pid:\t{command.ProcessId}", status);
    }

    [Fact]
    public void Arguments_variables_streams_and_status_pass_unchanged()
    {
        const string Script = """a=$(readlink /proc/$$/fd/2); printf '%s|' "$1" "$2" "$MINE" "${HOME-unset}" "$a" > "$0"; exit 42""";
        using var command = new LaunchedCommand("sh", "-c", Script, Output, "$HOME; é *", "")
        {
            EnvironmentVariables = new Dictionary<string, string> { ["MINE"] = "a=b", ["HOME"] = null },
        };
        Assert.True(Run(command) is { ExitCode: 42, Signal: null, Elapsed.Ticks: > 0 });
        Assert.Equal($"$HOME; é *||a=b|unset|{new FileInfo("/proc/self/fd/2").LinkTarget}|", File.ReadAllText(Output));
        Assert.Throws<InvalidOperationException>(command.Start);
    }

    [Fact]
    public void What_is_missing_and_what_cannot_run_are_told_apart()
    {
        string text = _folder.Write("text", "echo this needs a shell\n");
        bool IsNotFound(string program) => Assert.Throws<CommandLaunchException>(
            new LaunchedCommand(program) { EnvironmentVariables = new Dictionary<string, string> { ["PATH"] = _folder.Path } }.Start)
            .IsNotFound;

        Assert.True(IsNotFound("absent") && IsNotFound(_folder.Path + "/absent"));
        Assert.False(IsNotFound("text") || IsNotFound(text) || IsNotFound(_folder.Path));
        if (OperatingSystem.IsLinux())
            File.SetUnixFileMode(text, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        Assert.False(IsNotFound("text"));
    }

    [Fact]
    public void Misuse_is_refused()
    {
        Assert.Throws<ArgumentException>(() => new LaunchedCommand("echo", "a\0b"));
        using var command = new LaunchedCommand("true") { Cpus = [60_000] };
        Assert.Throws<InvalidOperationException>(command.WaitForExit);
        Assert.Throws<InvalidOperationException>(() => command.Signal(15));
        Assert.Contains("CPU 60000", Assert.Throws<PmcException>(command.Start).Message);
    }

    public void Dispose() => _folder.Dispose();

    private static CommandExit Run(LaunchedCommand command)
    {
        command.Start();
        return command.WaitForExit();
    }
}
