namespace PmcNet;

/// <summary>How a <see cref="LaunchedCommand"/> ended.</summary>
public sealed class CommandExit
{
    internal CommandExit(int waitStatus, long userNanoseconds, long systemNanoseconds, long elapsedNanoseconds)
    {
        const int SignalBits = 0x7F, KilledBase = 128;
        Signal = (waitStatus & SignalBits) is > 0 and int signal ? signal : null;
        ExitCode = KilledBase + Signal ?? (waitStatus >> 8) & 0xFF;
        (UserTime, SystemTime) = (TimeSpan.FromTicks(userNanoseconds / 100), TimeSpan.FromTicks(systemNanoseconds / 100));
        Elapsed = TimeSpan.FromTicks(elapsedNanoseconds / 100);
    }

    /// <summary>The exit status, as a shell reports it: 128 plus the signal's number if one killed the command.</summary>
    public int ExitCode { get; }

    /// <summary>The signal that killed the command, or null if it exited.</summary>
    public int? Signal { get; }

    /// <summary>The CPU time in user mode of the command and of the children that it waited for.</summary>
    public TimeSpan UserTime { get; }

    /// <summary>The CPU time in the kernel of the command and of the children that it waited for.</summary>
    public TimeSpan SystemTime { get; }

    /// <summary>The wall-clock time from its start to its end.</summary>
    public TimeSpan Elapsed { get; }
}

/// <summary>Thrown when a <see cref="LaunchedCommand"/> cannot be started.</summary>
public sealed class CommandLaunchException : PmcException
{
    internal CommandLaunchException(string program, int errno)
        : this(Refusals.OfExec(program, errno))
    {
    }

    private CommandLaunchException(Reason refusal)
        : base(refusal.Text, refusal.Cause, refusal.Errno)
    {
    }

    /// <summary>True if the program does not exist (a shell's status 127), false if it could not be executed (126).</summary>
    public bool IsNotFound => Errno == Interop.Errno.ENOENT;
}
