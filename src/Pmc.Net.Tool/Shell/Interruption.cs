using System.Runtime.InteropServices;

namespace PmcNet.Tool.Shell;

/// <summary>Turns Ctrl-C, SIGTERM and SIGHUP into a request to finish. A second one ends the tool at once.</summary>
internal static class Interruption
{
    private static readonly TaskCompletionSource Source = new();
    private static PosixSignalRegistration[]? s_registrations;

    public static Task Requested => Source.Task;

    /// <summary>The signal that asked, or 0.</summary>
    public static int Signal { get; private set; }

    public static void Listen()
    {
        if (s_registrations is not null)
            return;

        // Where the caller ignores SIGCHLD, the kernel would throw the command's status away.
        Posix.signal(Posix.SIGCHLD, 0);
        s_registrations = [Register(PosixSignal.SIGINT, Posix.SIGINT), Register(PosixSignal.SIGTERM, Posix.SIGTERM),
            Register(PosixSignal.SIGHUP, Posix.SIGHUP)];
    }

    /// <summary>Where the status stands for Ctrl-C, dies of that signal: a shell leaves its loop only if its child does so.</summary>
    public static int Conclude(int status)
    {
        if (Signal == Posix.SIGINT && status == ExitStatus.KilledBase + Signal)
        {
            _ = Posix.kill(Environment.ProcessId, Signal);
            Thread.Sleep(TimeSpan.FromSeconds(1));
        }

        return status;
    }

    private static PosixSignalRegistration Register(PosixSignal signal, int number) => PosixSignalRegistration.Create(signal, context =>
    {
        context.Cancel = Signal == 0;
        if (context.Cancel)
            Signal = number;
        Source.TrySetResult();
    });
}
