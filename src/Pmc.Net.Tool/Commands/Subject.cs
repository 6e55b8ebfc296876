namespace PmcNet.Tool.Commands;

/// <summary>What is recorded and for how long, from the flags that the recording commands share.</summary>
internal sealed class Subject : IDisposable
{
    public static readonly Flag
        Pid = new("-p --pid IDS", "These running processes"),
        Tid = new("-t --tid IDS", "These running threads"),
        AllCpus = new("-a --all-cpus", "The whole system"),
        Cpu = new("-C --cpu LIST", "These CPUs"),
        Duration = new("--duration SECONDS", "Stop after this time, and end the command");

    public static readonly Flag[] Flags = [Pid, Tid, AllCpus, Cpu, Duration];

    private readonly TimeSpan? _duration;
    private Task? _timeUp;

    /// <param name="arguments">The flags, and any command.</param>
    /// <param name="isSystemByDefault">Whether the whole system is recorded unless a flag says otherwise, and a command only timed.</param>
    public Subject(Arguments arguments, bool isSystemByDefault = false)
    {
        Check(arguments, isSystemByDefault);
        _duration = arguments.Seconds(Duration);
        int[] watched = [.. arguments.Ids(Pid), .. arguments.Ids(Tid)];
        Workload = new Workload(arguments.Operands, watched);
        Target = arguments.Has(Pid) ? CountTarget.Processes(watched)
            : arguments.Has(Tid) ? CountTarget.Threads(watched)
            : arguments.Text(Cpu) is { } cpus ? CountTarget.Cpus(CountTarget.ParseCpus(cpus))
            : arguments.Has(AllCpus) || isSystemByDefault ? CountTarget.WholeSystem
            : CountTarget.Command(Workload.Command!);
    }

    public Workload Workload { get; }

    public CountTarget Target { get; }

    public static void Check(Arguments arguments, bool isSystemByDefault = false)
    {
        arguments.Exclude(Pid, Tid, arguments.Has(Cpu) ? Cpu : AllCpus);
        if (!isSystemByDefault && arguments.Operands.Count == 0 && arguments.LastOf(Pid, Tid, AllCpus, Cpu) is null)
            throw new UsageException("Give a command to run, or -p, -t, -a or -C.");
    }

    /// <summary>Starts the command, once, and returns a task that completes when the time is up.</summary>
    public Task Start()
    {
        if (_timeUp is null)
            Workload.Start();
        return _timeUp ??= Task.Delay(_duration ?? Timeout.InfiniteTimeSpan);
    }

    /// <summary>Runs the workload, and then stops the recording.</summary>
    /// <param name="isQuiet">Whether to show no progress.</param>
    /// <param name="stop">Ends the recording.</param>
    /// <param name="recording">Ends the wait early if it fails, as when the disk is full.</param>
    public void Record(bool isQuiet, Action stop, Task? recording = null)
    {
        Outlet? progress = isQuiet ? null : Outlet.Error;
        progress?.Progress(Workload.Command is null ? "Recording. Ctrl-C stops." : "");
        var failure = new TaskCompletionSource();
        recording?.ContinueWith(
            _ => failure.SetResult(), CancellationToken.None, TaskContinuationOptions.OnlyOnFaulted, TaskScheduler.Default);
        Workload.WaitForEnd(Task.WhenAny(Start(), failure.Task));
        progress?.Progress("Finishing...");
        stop();
        progress?.Progress("");
    }

    public void Dispose() => Workload.Dispose();
}
