namespace PmcNet.Tool.Tests;

/// <summary>Runs the tool as its users do.</summary>
internal static class Cli
{
    /// <summary>Touches 64 MiB, page by page.</summary>
    public const string Faulting = "dd if=/dev/zero of=/dev/null bs=64M count=1 status=none";

    public const string Spinning = "sh -c 'i=0; while [ $i -lt 150000 ]; do i=$((i+1)); done'";

    private static readonly string Program = Path.Combine(AppContext.BaseDirectory, "Pmc.Net.Tool");

    /// <summary>Runs a bash script in a folder of its own, with <c>pmc</c> on the path.</summary>
    public static ChildResult Bash(string script)
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "The tool runs on Linux only.");
        using var folder = new TemporaryDirectory();
        string bin = Directory.CreateDirectory(Path.Combine(folder.Path, ".bin")).FullName;
        File.CreateSymbolicLink(Path.Combine(bin, "pmc"), Program);
        return ChildProcess.Run(
            "bash", ["-c", $"cd '{folder.Path}'\n{script}"],
            [new("PATH", $"{bin}:{Environment.GetEnvironmentVariable("PATH")}"), new("LC_ALL", "C")], seconds: 40);
    }

    public static ChildResult Succeed(string script)
    {
        ChildResult result = Bash(script);
        Assert.True(result.ExitCode == 0, $"{script}\n{result}");
        return result;
    }

    public static string[] Lines(string text) => text.Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public static void Require(string program) =>
        Assert.SkipUnless(Bash($"command -v {program}").ExitCode == 0, $"{program} is not installed.");

    public static void RequireWholeSystem() => Assert.SkipUnless(ThisMachine.CountsWholeCpus, ThisMachine.NoWholeCpus);
}
