using System.Diagnostics;

namespace PmcNet.Tests.Support;

internal sealed record ChildResult(int ExitCode, string Output, string Error)
{
    public override string ToString() => $"exit status {ExitCode}\n{Output}{Error}";
}

internal static class ChildProcess
{
    /// <summary>Runs a program to its end. One that hangs is killed and fails the test.</summary>
    public static ChildResult Run(
        string program, IEnumerable<string> arguments, IEnumerable<KeyValuePair<string, string>> environment = null, int seconds = 180)
    {
        var start = new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true };
        foreach (var (name, value) in environment ?? [])
            start.Environment[name] = value;

        using var child = Process.Start(start);
        Task<string> output = child.StandardOutput.ReadToEndAsync(), error = child.StandardError.ReadToEndAsync();
        if (!child.WaitForExit(TimeSpan.FromSeconds(seconds)))
        {
            child.Kill(entireProcessTree: true);
            Assert.Fail($"{program} {string.Join(' ', arguments)} hung for {seconds} s\n{output.Result}{error.Result}");
        }

        return new ChildResult(child.ExitCode, output.Result, error.Result);
    }
}
