using System.Diagnostics;
using System.Globalization;

namespace PmcNet.Benchmarks;

internal static class ChildSuite
{
    /// <summary>
    /// Runs a suite in a fresh process, perhaps under another program, and returns the numbers that it prints, one a line.
    /// </summary>
    public static double[] Run(string[] wrapper, string suite, params (string Name, string Value)[] environment)
    {
        string[] command = [.. wrapper, "dotnet", typeof(ChildSuite).Assembly.Location, suite];
        var start = new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true };
        foreach (var (name, value) in environment)
            start.Environment[name] = value;
        using Process child = Process.Start(start)!;
        string[] lines = child.StandardOutput.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries);
        child.WaitForExit();
        return child.ExitCode == 0
            ? [.. lines.Select(line => double.Parse(line, CultureInfo.InvariantCulture))]
            : throw new InvalidOperationException($"{string.Join(' ', command)} failed with status {child.ExitCode}.");
    }
}
