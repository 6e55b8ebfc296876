using System.Globalization;
using System.Runtime.InteropServices;
using PmcNet.Agent;

namespace PmcNet.Tool.Agents;

/// <summary>A .NET process that has loaded the agent.</summary>
/// <param name="Id">Its id.</param>
/// <param name="Name">The name of its program.</param>
/// <param name="Result">The path of its counts or its profile, or null if it left none.</param>
/// <param name="Failure">Why it left none.</param>
internal sealed record AgentReport(int Id, string Name, string? Result, string Failure);

/// <summary>One run of a command in which each .NET process measures itself, through a startup hook.</summary>
internal sealed class AgentRun : IDisposable
{
    public const string StartIsLeftOut =
        "Counted by instrumentation, from each .NET program's entry point: the runtime's start is not included.";

    private const string HooksVariable = "DOTNET_STARTUP_HOOKS";
    private const int FailuresListed = 5;

    private readonly DirectoryInfo _folder;

    /// <exception cref="PmcException">This machine cannot run instrumented code.</exception>
    public AgentRun()
    {
        if (RuntimeInformation.ProcessArchitecture != Architecture.X64)
            throw new PmcException("The instrumented and simulated backends need Linux on x64.");
        _folder = Directory.CreateTempSubdirectory("pmc-agent-");
    }

    /// <summary>The variables for the command. Hooks that the user has set stay, and run first.</summary>
    public Dictionary<string, string?> EnvironmentFor(string task, SimulationOptions? machine)
    {
        string hook = Path.Combine(AppContext.BaseDirectory, "agent", "Pmc.Net.StartupHook.dll");
        if (!File.Exists(hook) || hook.Contains(Path.PathSeparator))
            throw new PmcException($"The startup hook '{hook}' is missing, or has a colon in its path. Install the tool again, elsewhere.");

        string[] others = (Environment.GetEnvironmentVariable(HooksVariable) ?? "").Split(Path.PathSeparator);
        return new()
        {
            [HooksVariable] = string.Join(Path.PathSeparator, others.Where(other => other.Length > 0).Union([hook])),
            [AgentFiles.FolderVariable] = _folder.FullName,
            [AgentFiles.TaskVariable] = task,
            [AgentFiles.MachineVariable] = machine is null ? null : $"{machine},",
        };
    }

    /// <summary>The processes so far, in the order of their ids.</summary>
    /// <param name="extension">That of the result which they were asked for.</param>
    public AgentReport[] Collect(string extension) =>
        [.. _folder.GetFiles("*" + AgentFiles.Started).Select(file => Read(file, extension)).OrderBy(report => report.Id)];

    /// <summary>Sentences on the processes whose work is missing, or null if none is known.</summary>
    public static string? Gaps(AgentReport[] reports, Workload workload)
    {
        const string Unless = "or it is trimmed or compiled ahead of time, which turns startup hooks off";
        string program = Text.Printable(workload.Program!);
        if (reports.Length == 0)
            return $"'{program}' is not a .NET program and started none, {Unless}. Only .NET code can be counted by instrumentation.";

        AgentReport[] failed = Array.FindAll(reports, report => report.Result is null);
        string[] sentences =
        [
            .. reports.Any(report => report.Id == workload.Command!.ProcessId) ? (string[])[]
                : [$"'{program}' is not a .NET program, so only the .NET programs that it started are included."],
            .. failed.Take(FailuresListed).Select(report =>
                Text.Printable(Invariant($"Process {report.Id} ({report.Name}) is missing. {report.Failure}"))),
            .. failed.Length > FailuresListed ? [Invariant($"So are {failed.Length - FailuresListed} more.")] : (string[])[],
        ];
        return sentences.Length == 0 ? null
            : (failed.Length > 0 && failed.Length < reports.Length ? "The total is partial. " : "") + string.Join(' ', sentences);
    }

    public void Dispose()
    {
        try
        {
            _folder.Delete(recursive: true);
        }
        catch (IOException)
        {
            // A child of the command is still adding files, which is no reason to lose the result.
        }
    }

    private static AgentReport Read(FileInfo started, string extension)
    {
        string stem = started.FullName[..^AgentFiles.Started.Length];
        _ = int.TryParse(started.Name.Split('-')[0], CultureInfo.InvariantCulture, out int id);
        string? failure = File.Exists(stem + AgentFiles.Failure) ? File.ReadAllText(stem + AgentFiles.Failure) : null;
        return new AgentReport(
            id, File.ReadAllText(started.FullName), failure is null && File.Exists(stem + extension) ? stem + extension : null,
            failure ?? "It is still running, or it was killed or replaced before it could report.");
    }
}
