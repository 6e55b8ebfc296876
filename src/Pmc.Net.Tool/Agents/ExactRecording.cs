using PmcNet.Agent;
using PmcNet.Profiling;

namespace PmcNet.Tool.Agents;

/// <summary>Takes the exact profile of a command's .NET processes.</summary>
internal static class ExactRecording
{
    /// <summary>Runs the command to its end, or until the time has passed. Returns the profile, and the status for the tool.</summary>
    /// <exception cref="PmcException">No process left a profile.</exception>
    public static (Profile Profile, int Status) Run(
        List<string> command, string eventName, SimulationOptions? machine, bool keepsStacks, TimeSpan? duration)
    {
        using var agents = new AgentRun();
        string task = $"{(keepsStacks ? AgentFiles.ProfileTask : AgentFiles.FlatProfileTask)} {eventName}";
        using var workload = new Workload(command, [], variables: agents.EnvironmentFor(task, machine));
        workload.Start();
        workload.WaitForEnd(duration is { } time ? Task.Delay(time) : null);
        int status = workload.Finish();

        AgentReport[] reports = agents.Collect(AgentFiles.Profile);
        string? gaps = AgentRun.Gaps(reports, workload);
        KeyValuePair<string, Profile>[] parts = [.. reports.Where(report => report.Result is not null)
            .Select(report => KeyValuePair.Create($"[process {report.Name}]", Profile.Load(report.Result!)))];
        Profile whole = parts switch
        {
            [] => throw new PmcException($"There is no profile. {gaps}"),
            [var only] => only.Value,
            _ => Profile.Merge(parts),
        };
        whole = whole.WithNote(AgentRun.StartIsLeftOut);
        return (gaps is null ? whole : whole.WithNote(gaps), status);
    }
}
