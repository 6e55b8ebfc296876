using System.Collections;
using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet;

/// <summary>A program to run and count from its exec. Start counting or sampling it first, and then call <see cref="Start"/>.</summary>
/// <remarks>
/// It is found through <c>PATH</c> and run with no shell. It shares this process's standard streams, and begins with default signal
/// dispositions and an empty signal mask. Thread-safe.
/// </remarks>
/// <example>
/// <code>
/// using var command = new LaunchedCommand("sort", "big.txt");
/// using var c = Pmc.StartCount("task-clock", new CountOptions { Target = CountTarget.Command(command) });
/// command.Start();
/// command.WaitForExit();
/// Console.WriteLine(c.StopCount());
/// </code>
/// </example>
public sealed class LaunchedCommand : IDisposable
{
    private const string DefaultPath = "/usr/local/bin:/usr/bin:/bin";

    private static int s_launchers;

    private readonly string[] _arguments;

    // Guards everything up to the start. The launcher thread never takes it.
    private readonly object _steps = new();

    // Reaping frees the process id for reuse, so it must not overlap a signal or a read of /proc.
    private readonly object _reaping = new();

    // _order gives the launcher thread a file to run, or null to give up. _spawned returns the spawn's errno.
    private readonly TaskCompletionSource<string?> _order = new();
    private readonly TaskCompletionSource<int> _spawned = new();
    private readonly TaskCompletionSource<CommandExit> _exit = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private ExecBarrier? _barrier;
    private int _launcherId, _heldId;
    private volatile int _processId;
    private long _startTime;
    private bool _isSpent;

    /// <summary>Describes a command. Nothing runs yet.</summary>
    /// <param name="program">A name to look up in <c>PATH</c>, or a path if it has a slash.</param>
    /// <param name="arguments">
    /// Passed as they are, in UTF-8. For a byte that is not UTF-8, write the lone surrogate U+DC00 plus the byte.
    /// </param>
    /// <exception cref="ArgumentException">The program is empty, or something is null or holds a NUL.</exception>
    public LaunchedCommand(string program, params string[] arguments)
    {
        ArgumentException.ThrowIfNullOrEmpty(program);
        ArgumentNullException.ThrowIfNull(arguments);
        _arguments = [program, .. arguments];
        if (_arguments.Any(argument => argument is null || argument.Contains('\0')))
            throw new ArgumentException("An argument may not be null or hold a NUL character.", nameof(arguments));
    }

    /// <summary>The CPUs that the command may run on. With null, it inherits the calling thread's affinity.</summary>
    public IReadOnlyList<int>? Cpus { get; init => field = value is null ? null : IdList.Sorted(value, least: 0, nameof(value)); }

    /// <summary>Changes to the environment that the command inherits. A null value removes the variable.</summary>
    public IReadOnlyDictionary<string, string?>? EnvironmentVariables
    {
        get;
        init => field = value?.Any(pair => pair.Key.Length == 0 || pair.Key.Contains('=') || (pair.Key + pair.Value).Contains('\0')) == true
            ? throw new ArgumentException("A variable's name may not be empty or hold '=', and nothing may hold a NUL.", nameof(value))
            : value?.ToDictionary(pair => pair.Key, pair => pair.Value);
    }

    /// <summary>The command's process id.</summary>
    /// <exception cref="InvalidOperationException">It has not been started.</exception>
    public int ProcessId => HasStarted ? _processId : throw NotStarted();

    /// <summary>Completes when the command has ended.</summary>
    /// <exception cref="InvalidOperationException">It has not been started.</exception>
    public Task<CommandExit> Completion => HasStarted ? _exit.Task : throw NotStarted();

    /// <summary>Variables that a profiler needs in the command. <see cref="EnvironmentVariables"/> overrides them.</summary>
    internal IReadOnlyDictionary<string, string?> ToolEnvironment { get; set; } = new Dictionary<string, string?>();

    internal bool HasStarted => _processId != 0;

    internal bool IsRunning => HasStarted && !_exit.Task.IsCompleted;

    /// <summary>Starts the command, and returns once its exec has succeeded.</summary>
    /// <exception cref="CommandLaunchException">The program was not found, or cannot be executed.</exception>
    /// <exception cref="PmcException">The system is not Linux, or the command cannot be bound to <see cref="Cpus"/>.</exception>
    /// <exception cref="InvalidOperationException">It has been started, or disposed of.</exception>
    public void Start()
    {
        lock (_steps)
        {
            ThrowIfSpent();
            try
            {
                EnsureLauncher();
                _startTime = Clock.Now();
                if (_barrier is null)
                    _order.SetResult(FindProgram());
                else if (_barrier.Open() is not 0 and int failure)
                    throw new CommandLaunchException(_arguments[0], failure);

                if (_spawned.Task.GetAwaiter().GetResult() is not 0 and int errno)
                    throw new CommandLaunchException(_arguments[0], errno);
            }
            finally
            {
                Spend();
            }
        }
    }

    /// <summary>Sends the command a signal, by Linux's number for it. Returns false if it has already ended.</summary>
    /// <exception cref="InvalidOperationException">It has not been started.</exception>
    /// <exception cref="PmcException">There is no such signal, or it may not be sent.</exception>
    public bool Signal(int signal)
    {
        lock (_reaping)
        {
            if (Completion.IsCompleted)
                return false;
            if (Libc.kill(_processId, signal) == 0)
                return true;
            int errno = Marshal.GetLastPInvokeError();
            throw Refusals.Of(Invariant($"Signal {signal} could not be sent to {this}."), errno, UnavailableCause.None).ToException();
        }
    }

    /// <summary>Waits for the command to end. To wait for a limited time, use <see cref="Completion"/>.</summary>
    /// <exception cref="InvalidOperationException">It has not been started.</exception>
    /// <exception cref="PmcException">Something else reaped the command, as happens where SIGCHLD is ignored.</exception>
    public CommandExit WaitForExit() => Completion.GetAwaiter().GetResult();

    /// <summary>Cancels a command that was never started. A running command keeps running, and is reaped when it ends.</summary>
    public void Dispose()
    {
        lock (_steps)
            Spend();
    }

    /// <summary>The program and its arguments, with spaces between them.</summary>
    public override string ToString() => string.Join(' ', _arguments);

    /// <summary>
    /// Where to open events, disabled, so that they count from the exec; null once the command has started. The child inherits them
    /// from the thread that spawns it. Events that are not to be inherited need the child itself, so it is spawned and held.
    /// </summary>
    internal AttachPoint? PointBeforeStart(bool inherit)
    {
        const int KernelNameLength = 15;
        lock (_steps)
        {
            if (HasStarted)
                return null;

            ThrowIfSpent();
            EnsureLauncher();
            if (!inherit && _heldId == 0)
                Hold();

            string name = Path.GetFileName(_arguments[0]);
            PerfEventBits bits = PerfEventBits.EnableOnExec | (inherit ? PerfEventBits.Inherit : PerfEventBits.None);
            return new AttachPoint(new PerfTarget(_heldId != 0 ? _heldId : _launcherId, -1), bits)
            {
                ThreadName = name[..Math.Min(name.Length, KernelNameLength)],
            };
        }
    }

    /// <summary>The nanoseconds since the command started, or 0 before that. Its regions use this as their clock.</summary>
    internal long AgeAt(long now) => HasStarted ? Math.Max(now - _startTime, 0) : 0;

    internal (long User, long System, bool IsFinal) TimesSoFar()
    {
        lock (_reaping)
        {
            if (_exit.Task is { IsCompletedSuccessfully: true, Result: var exit })
                return (exit.UserTime.Ticks * 100, exit.SystemTime.Ticks * 100, true);
            (long user, long system) = (IsRunning ? ProcFiles.Times(_processId, ofThread: false, withChildren: true) : null) ?? default;
            return (user, system, false);
        }
    }

    private static InvalidOperationException NotStarted() => new("The command has not been started.");

    private void ThrowIfSpent()
    {
        if (_isSpent)
            throw new InvalidOperationException("The command has been started or disposed of. Make a new one for each run.");
    }

    private void Spend()
    {
        _isSpent = true;
        _order.TrySetResult(null);
        if (_heldId != 0 && !_spawned.Task.IsCompleted)
            _ = Libc.kill(_heldId, Libc.SIGKILL);
        _barrier?.Dispose();
    }

    private void EnsureLauncher()
    {
        if (_launcherId != 0)
            return;
        if (!Platform.IsSupported)
            throw Reasons.NotLinux.ToException("The command cannot be launched");
        if (Cpus is not null)
            Machine.Current.RequireOnline(Cpus);

        var ready = new TaskCompletionSource<int>();
        string name = Invariant($"pmc-run-{Interlocked.Increment(ref s_launchers) % 10_000_000}");
        new Thread(() => Launch(ready), 256 * 1024) { IsBackground = true, Name = name }.UnsafeStart();
        _launcherId = ready.Task.GetAwaiter().GetResult();
    }

    private void Hold()
    {
        string file = FindProgram();
        _barrier = new ExecBarrier();
        _order.SetResult(file);
        for (SpinWait wait = default; (_heldId = ProcFiles.ChildOf(_launcherId)) == 0; wait.SpinOnce())
        {
            if (_spawned.Task.IsCompleted)
            {
                Spend();
                throw new CommandLaunchException(_arguments[0], _spawned.Task.Result);
            }
        }
    }

    private string FindProgram()
    {
        string program = _arguments[0];
        if (program.Contains('/'))
            return program;

        string[] folders = (Variables().GetValueOrDefault("PATH") ?? DefaultPath).Split(':');
        string[] files =
            Array.FindAll(Array.ConvertAll(folders, folder => $"{(folder.Length == 0 ? "." : folder)}/{program}"), File.Exists);
        return Array.Find(files, file => Libc.access(file, Libc.X_OK) == 0)
            ?? throw new CommandLaunchException(program, files.Length == 0 ? Errno.ENOENT : Errno.EACCES);
    }

    private Dictionary<string, string?> Variables()
    {
        Dictionary<string, string?> variables = [];
        foreach (DictionaryEntry entry in Environment.GetEnvironmentVariables())
            variables[(string)entry.Key] = (string?)entry.Value;
        foreach (var (name, value) in ToolEnvironment)
            variables[name] = value;
        foreach (var (name, value) in EnvironmentVariables ?? new Dictionary<string, string?>())
            variables[name] = value;
        return variables;
    }

    /// <summary>The launcher thread's body. It spawns only the command, so no other process inherits its events.</summary>
    private void Launch(TaskCompletionSource<int> ready)
    {
        if (Cpus is not null && Spawn.BindCallingThread(Cpus) is not 0 and int refused)
        {
            string what = $"The command may not run on CPU {string.Join(',', Cpus)}.";
            ready.SetException(Refusals.Of(what, refused, UnavailableCause.NoSuchTarget).ToException());
            return;
        }

        List<string> variables = [];
        foreach (var (name, value) in Variables())
        {
            if (value is not null)
                variables.Add($"{name}={value}");
        }

        ready.SetResult(Libc.GetThreadId());
        if (_order.Task.GetAwaiter().GetResult() is not { } file)
            return;

        // Restart the clock just before the spawn: on first use, JIT compilation takes longer than a short command runs.
        Action? restartClock = _barrier is null ? () => _startTime = Clock.Now() : null;
        int errno = Spawn.Start(file, _arguments, variables, _barrier?.Path, out int process, restartClock);

        // A child that was killed while it waited at the barrier never ran the command.
        _processId = errno == 0 && !Volatile.Read(ref _isSpent) ? process : 0;
        _spawned.SetResult(errno);
        if (errno == 0)
            Reap(process);
    }

    private void Reap(int process)
    {
        int errno = Spawn.AwaitEnd(process);
        long elapsed = Clock.Now() - _startTime;
        lock (_reaping)
        {
            if (errno == 0 && (errno = Spawn.Reap(process, out int status, out ResourceUsage usage)) == 0)
            {
                _exit.SetResult(new CommandExit(status, usage.UserNanoseconds, usage.SystemNanoseconds, elapsed));
                return;
            }

            const string Lost = "The command ended, but something else took its status, as happens where SIGCHLD is ignored.";
            _exit.SetException(Refusals.Of(Lost, errno, UnavailableCause.None).ToException());
        }
    }
}
