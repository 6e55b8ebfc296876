namespace PmcNet.Agent;

/// <summary>
/// How the tool and its agents talk. The tool sets variables. Each process then writes files to a folder, whose names are its id,
/// a hyphen, its start time, and one of these extensions.
/// </summary>
internal static class AgentFiles
{
    public const string FolderVariable = "PMC_AGENT_FOLDER";

    /// <summary>It holds the events to count, or one of the two words below and the event to profile.</summary>
    public const string TaskVariable = "PMC_AGENT_TASK";

    public const string ProfileTask = "#profile", FlatProfileTask = "#flat-profile";

    /// <summary>It holds the settings of the simulation, unless they are left to the environment.</summary>
    public const string MachineVariable = "PMC_AGENT_MACHINE";

    /// <summary>The files with the program's name, with the reason why it was not measured, and with its saved profile.</summary>
    public const string Started = ".started", Failure = ".failure", Profile = ".profile";

    /// <summary>
    /// The first line is a warning, or empty. Each other has a thread's counts and then its label, with tabs between them.
    /// </summary>
    public const string Counts = ".counts";

    public static void TryWriteFailure(string? report, Exception failure)
    {
        try
        {
            if (report is not null)
                File.WriteAllText(report + Failure, failure.Message);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            // The tool reports a process that started and left no result.
        }
    }
}
