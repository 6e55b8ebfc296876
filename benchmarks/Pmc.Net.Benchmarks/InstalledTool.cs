using System.Diagnostics;

namespace PmcNet.Benchmarks;

/// <summary>The pmc command as users get it: packed from this checkout, and installed. Run its suites from the checkout's root.</summary>
internal static class InstalledTool
{
    /// <param name="use">Gets the command's path, and a folder that is removed afterwards.</param>
    public static void WithTool(Action<string, string> use)
    {
        DirectoryInfo scratch = Directory.CreateTempSubdirectory("pmc-bench-");
        try
        {
            use(Install(scratch.FullName), scratch.FullName);
        }
        finally
        {
            scratch.Delete(recursive: true);
        }
    }

    public static string Execute(string program, params string[] arguments)
    {
        using Process child =
            Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true })!;
        Task<string> errors = child.StandardError.ReadToEndAsync();
        string output = child.StandardOutput.ReadToEnd() + errors.Result;
        child.WaitForExit();
        return child.ExitCode == 0 ? output
            : throw new InvalidOperationException($"{program} {string.Join(' ', arguments)} failed:\n{output}");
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
}
