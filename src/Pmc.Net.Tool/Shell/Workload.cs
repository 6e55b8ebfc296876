namespace PmcNet.Tool.Shell;

/// <summary>What a measurement lasts for: a command, or else the processes that are watched, or else until it is interrupted.</summary>
internal sealed class Workload : IDisposable
{
    private const int PollMilliseconds = 50;

    private static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(250);

    private readonly TimeSpan _terminateGrace;
    private readonly int[] _watched;
    private Task<CommandExit>? _completion;

    /// <param name="command">The program and its arguments, or nothing.</param>
    /// <param name="watched">Processes or threads whose end is the workload's, if there is no command.</param>
    /// <param name="cpus">Where the command may run.</param>
    /// <param name="variables">Those that load the agent, which needs time to write its result when the command is ended.</param>
    public Workload(List<string> command, int[] watched, int[]? cpus = null, Dictionary<string, string?>? variables = null)
    {
        _terminateGrace = TimeSpan.FromSeconds(variables is null ? 2 : 60);
        Interruption.Listen();
        (_watched, Program) = (watched, command.Count > 0 ? command[0] : null);
        if (Program == "")
            throw new UsageException("The command's name is empty.");
        if (Program is not null)
            Command = new LaunchedCommand(Program, [.. command.Skip(1)]) { Cpus = cpus, EnvironmentVariables = variables };
    }

    public string? Program { get; }

    public LaunchedCommand? Command { get; }

    /// <summary>How the command ended, once it has.</summary>
    public CommandExit? Exit => _completion is { IsCompleted: true } ? Command!.WaitForExit() : null;

    public bool HasEnded => Interruption.Requested.IsCompleted
        || (Command is null ? _watched.Length > 0 && !Array.Exists(_watched, IsAlive) : _completion is { IsCompleted: true });

    public void Start()
    {
        Command?.Start();
        _completion = Command?.Completion;
    }

    /// <summary>Waits for the end, for the other task or for the time to pass. It may return earlier.</summary>
    public void Wait(Task? other, int milliseconds = Timeout.Infinite)
    {
        if (Command is null && _watched.Length > 0)
            milliseconds = milliseconds is >= 0 and < PollMilliseconds ? milliseconds : PollMilliseconds;
        Task interrupted = Interruption.Requested;
        Task.WaitAny([_completion ?? interrupted, interrupted, other ?? interrupted], milliseconds);

        // Ctrl-C on a terminal reaches the command too.
        if (Interruption.Signal == Posix.SIGINT)
            Linger();
    }

    /// <summary>Gives a command that may be ending a moment to do so.</summary>
    public void Linger()
    {
        if (_completion is not null)
            Task.WaitAny([_completion], Moment);
    }

    /// <summary>Waits until the workload or the other task has ended.</summary>
    public void WaitForEnd(Task? other)
    {
        while (!HasEnded && other?.IsCompleted != true)
            Wait(other);
    }

    /// <summary>Ends a command that still runs, and returns the status for the tool: the command's, or 0 if a limit cut it short.</summary>
    public int Finish()
    {
        if (Exit is { } exit)
        {
            if (exit.Signal is { } signal and not (Posix.SIGINT or Posix.SIGPIPE) && signal != Interruption.Signal)
                Outlet.Warn(Invariant($"{Program}: killed by signal {signal}"));
            return exit.ExitCode;
        }

        Terminate();
        return Interruption.Signal == 0 ? 0 : ExitStatus.KilledBase + Interruption.Signal;
    }

    public void Dispose()
    {
        Terminate();
        Command?.Dispose();
    }

    private static bool IsAlive(int id)
    {
        try
        {
            // The state follows the name. A leader that has ended is a zombie while its other threads go on.
            string stat = File.ReadAllText(Invariant($"/proc/{id}/stat"));
            return stat[stat.LastIndexOf(')') + 2] is not ('Z' or 'X')
                || Directory.GetDirectories(Invariant($"/proc/{id}/task")).Length > 1;
        }
        catch (IOException)
        {
            return false;
        }
    }

    private void Terminate()
    {
        if (_completion is { IsCompleted: false } running && Command!.Signal(Posix.SIGTERM))
        {
            if (Task.WaitAny([running], _terminateGrace) < 0)
            {
                Outlet.Warn(Invariant($"{Program} (process {Command.ProcessId}) has not ended on SIGTERM, and is left running."));
                _completion = null;
            }
        }
    }
}
