using System.Diagnostics;
using System.Globalization;

namespace PmcNet.Benchmarks;

/// <summary>The pmc command as users get it: packed from this checkout, and installed. Run it from the checkout's root.</summary>
internal static class ToolSuite
{
    [Suite("tool")]
    public static void Run()
    {
        DirectoryInfo scratch = Directory.CreateTempSubdirectory("pmc-bench-");
        try
        {
            string pmc = Install(scratch.FullName), empty = BuildEmptyProgram(scratch.FullName);
            Timing[] timings = Race.Run(
                rounds: 41, callsPerRound: 1,
                ("an empty .NET console program", () => Execute(empty)),
                ("pmc stat true", () => Execute(pmc, "stat", "true")));
            Race.AtMost("pmc stat true, over the empty program", timings[1].RatioTo(timings[0]), 2);
            WatchMemory(pmc);
        }
        finally
        {
            scratch.Delete(recursive: true);
        }
    }

    private static string Install(string scratch)
    {
        Execute("dotnet", "pack", "src/Pmc.Net.Tool", "-c", "Release", "--disable-build-servers");
        File.WriteAllText($"{scratch}/local.config", $"""
            <configuration>
              <config><add key="globalPackagesFolder" value="{scratch}/cache" /></config>
              <packageSources><clear /><add key="packed" value="{Path.GetFullPath("artifacts/packages")}" /></packageSources>
            </configuration>
            """);
        Execute("dotnet", "tool", "install", "Pmc.Net.Tool", "--configfile", $"{scratch}/local.config", "--tool-path", $"{scratch}/tools");
        return $"{scratch}/tools/pmc";
    }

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

    private static void Execute(string program, params string[] arguments)
    {
        using Process child =
            Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true })!;
        Task<string> errors = child.StandardError.ReadToEndAsync();
        string output = child.StandardOutput.ReadToEnd() + errors.Result;
        child.WaitForExit();
        if (child.ExitCode != 0)
            throw new InvalidOperationException($"{program} {string.Join(' ', arguments)} failed:\n{output}");
    }
}
