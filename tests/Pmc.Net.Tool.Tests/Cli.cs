namespace PmcNet.Tool.Tests;

/// <summary>Runs the tool as its users do.</summary>
internal static class Cli
{
    /// <summary>Touches 64 MiB, page by page.</summary>
    public const string Faulting = "dd if=/dev/zero of=/dev/null bs=64M count=1 status=none";

    public const string Spinning = "sh -c 'i=0; while [ $i -lt 150000 ]; do i=$((i+1)); done'";

    /// <summary>A .NET program whose two threads each run a loop of as many steps as its argument says.</summary>
    public static readonly string Spinner = $"dotnet '{Path.Combine(AppContext.BaseDirectory, "Pmc.Net.Subject.dll")}'";

    private static readonly string Program = Path.Combine(AppContext.BaseDirectory, "Pmc.Net.Tool");

    /// <summary>Runs a bash script in a folder of its own, with <c>pmc</c> on the path. It has no input, which perf would read.</summary>
    public static ChildResult Bash(string script)
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "The tool runs on Linux only.");
        using var folder = new TemporaryDirectory();
        string bin = Directory.CreateDirectory(Path.Combine(folder.Path, ".bin")).FullName;
        File.CreateSymbolicLink(Path.Combine(bin, "pmc"), Program);
        return ChildProcess.Run(
            "bash", ["-c", $"cd '{folder.Path}'; exec </dev/null\n{script}"],
            [new("PATH", $"{bin}:{Environment.GetEnvironmentVariable("PATH")}"), new("LC_ALL", "C"),
                new("PERF_BUILDID_DIR", folder.Path + "/cache")],
            seconds: 120);
    }

    public static ChildResult Succeed(string script)
    {
        ChildResult result = Bash(script);
        Assert.True(result.ExitCode == 0, $"{script}\n{result}");
        return result;
    }

    /// <summary>Runs a script that must succeed, with tracefs mounted in a namespace of its own.</summary>
    public static ChildResult WithTracepoints(string needed, string script)
    {
        static string Inside(string text) => $"""
            cat >inside <<'INSIDE'
            mountpoint -q /sys/kernel/tracing || mount -t tracefs none /sys/kernel/tracing
            {text}
            INSIDE
            unshare --mount bash -e inside
            """;
        Assert.SkipUnless(Bash(Inside("true")).ExitCode == 0, "Needs the right to make namespaces.");
        Assert.SkipUnless(Bash(Inside($"test -d /sys/kernel/tracing/events/{needed}")).ExitCode == 0, "This kernel lacks the tracepoints.");
        return Succeed(Inside(script));
    }

    /// <summary>The parts of an output between lines of <c>==</c>.</summary>
    public static string[] Parts(ChildResult result) => System.Text.RegularExpressions.Regex.Split(result.Output, "(?m)^==\n");

    public static string[] Lines(string text) => text.Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public static void Require(string program) =>
        Assert.SkipUnless(Bash($"command -v {program}").ExitCode == 0, $"{program} is not installed.");

    public static void RequireWholeSystem() => Assert.SkipUnless(ThisMachine.CountsWholeCpus, ThisMachine.NoWholeCpus);
}
