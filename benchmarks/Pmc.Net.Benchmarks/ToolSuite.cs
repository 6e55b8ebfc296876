using System.Diagnostics;
using System.Globalization;
using static PmcNet.Benchmarks.InstalledTool;

namespace PmcNet.Benchmarks;

internal static class ToolSuite
{
    [Suite("tool")]
    public static void Run() => WithTool((pmc, scratch) =>
    {
        string empty = BuildEmptyProgram(scratch);
        Timing[] timings = Race.Run(
            rounds: 41, callsPerRound: 1,
            ("an empty .NET console program", () => Execute(empty)),
            ("pmc stat true", () => Execute(pmc, "stat", "true")));
        Race.AtMost("pmc stat true, over the empty program", timings[1].RatioTo(timings[0]), 2);
        WatchMemory(pmc);
    });

    private static string BuildEmptyProgram(string scratch)
    {
        string folder = Directory.CreateDirectory($"{scratch}/empty").FullName;
        File.WriteAllText($"{folder}/Program.cs", "return;");
        File.WriteAllText($"{folder}/empty.csproj", """
            <Project Sdk="Microsoft.NET.Sdk">
              <PropertyGroup><OutputType>Exe</OutputType><TargetFramework>net10.0</TargetFramework></PropertyGroup>
            </Project>
            """);
        Execute("dotnet", "build", folder, "-c", "Release", "-o", $"{folder}/built", "--disable-build-servers");
        return $"{folder}/built/empty";
    }

    private static void WatchMemory(string pmc)
    {
        using Process tool =
            Process.Start(pmc, ["stat", "-I", "10", "-o", "/dev/null", "sh", "-c", "for i in $(seq 620); do sleep 0.1; done"]);
        double[] resident = new double[6];
        for (int i = 0; i < resident.Length; i++)
        {
            Thread.Sleep(TimeSpan.FromSeconds(10));
            tool.Refresh();
            resident[i] = tool.WorkingSet64 / 1048576.0;
        }

        tool.WaitForExit();
        Console.WriteLine(
            $"pmc stat -I 10, resident MiB every 10 s: "
            + $"{string.Join(' ', resident.Select(size => size.ToString("F1", CultureInfo.InvariantCulture)))}");
        Race.AtMost("resident memory at 60 s, over that at 20 s", resident[^1] / resident[1], 1.05);
    }
}
