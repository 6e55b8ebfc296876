using System.Runtime.InteropServices;

namespace PmcNet.Tool.Shell;

/// <summary>
/// The terminal's alternate screen. It is drawn again when its size changes, and put back however the tool ends or is stopped.
/// </summary>
internal sealed unsafe class Screen : IDisposable
{
    // The alternate screen, with no cursor and no wrapping of lines.
    private const string Enter = "\e[?1049h\e[?25l\e[?7l", Leave = "\e[?7h\e[?25h\e[?1049l";
    private const int Input = 0, Output = 1;

    private readonly Lock _drawing = new();
    private readonly TaskCompletionSource _quit = new();
    private readonly List<PosixSignalRegistration> _signals = [];
    private readonly Posix.TerminalModes? _usualModes;
    private Func<int, List<string>> _linesFor = _ => [];
    private bool _isShown, _hasEnded;

    /// <param name="readsKeys">False if a command has the keyboard.</param>
    public Screen(bool readsKeys)
    {
        Posix.TerminalModes modes;
        _usualModes = readsKeys && Posix.tcgetattr(Input, &modes) == 0 ? modes : null;
        if (OperatingSystem.IsLinux())
        {
            // These may be about to end the tool at once. A first Ctrl-C does not, but then the screen is no longer needed either.
            PosixSignal[] endings = [PosixSignal.SIGINT, PosixSignal.SIGTERM, PosixSignal.SIGHUP, PosixSignal.SIGQUIT];
            _signals.AddRange(endings.Select(signal => PosixSignalRegistration.Create(signal, _ => End())));
            _signals.Add(PosixSignalRegistration.Create(PosixSignal.SIGWINCH, _ => Quietly(Draw)));
            _signals.Add(PosixSignalRegistration.Create(PosixSignal.SIGTSTP, Suspend));
            _signals.Add(PosixSignalRegistration.Create(PosixSignal.SIGCONT, Resume));
        }

        AppDomain.CurrentDomain.UnhandledException += (_, _) => End();
        if (_usualModes is not null)
            new Thread(ReadKeys) { IsBackground = true }.Start();
    }

    /// <summary>Completes when the user presses q.</summary>
    public Task Quit => _quit.Task;

    /// <param name="linesFor">Gives the lines for a screen of this height.</param>
    public void Show(Func<int, List<string>> linesFor)
    {
        _linesFor = linesFor;
        Draw();
    }

    public void Dispose()
    {
        End();
        _signals.ForEach(registration => registration.Dispose());
    }

    private static void Quietly(Action write)
    {
        try
        {
            write();
        }
        catch (Exception e) when (e is IOException or ClosedPipeException)
        {
            // The terminal has gone.
        }
    }

    private static void Write(string text) => Outlet.Print(writer => writer.Write(text));

    private void Draw()
    {
        lock (_drawing)
        {
            // In the background, the terminal is another program's.
            if (_hasEnded || (Posix.tcgetpgrp(Output) is > 0 and int owner && owner != Posix.getpgrp()))
                return;
            if (!_isShown && _usualModes is { } modes)
            {
                modes.Local &= ~(Posix.ICANON | Posix.ECHO);
                _ = Posix.tcsetattr(Input, Posix.TCSANOW, &modes);
            }

            (int height, int width) = Posix.SizeOf(Output);
            IEnumerable<string> lines = _linesFor(height).Take(height).Select(line => line[..Math.Min(line.Length, width)]);
            (bool wasShown, _isShown) = (_isShown, true);
            Write($"{(wasShown ? "" : Enter)}\e[H\e[J{string.Join("\r\n", lines)}");
        }
    }

    private void Hide()
    {
        lock (_drawing)
        {
            if (!_isShown)
                return;
            _isShown = false;
            if (_usualModes is { } modes)
                _ = Posix.tcsetattr(Input, Posix.TCSANOW, &modes);
            Quietly(() => Write(Leave));
        }
    }

    private void End()
    {
        _hasEnded = true;
        Hide();
    }

    /// <summary>The runtime does not stop a process that handles Ctrl-Z, so this stops itself.</summary>
    private void Suspend(PosixSignalContext context)
    {
        context.Cancel = true;
        lock (_drawing)
        {
            Hide();
            _ = Posix.kill(Environment.ProcessId, Posix.SIGSTOP);
        }
    }

    /// <summary>Left to itself, the runtime would now set the modes that it found at its start.</summary>
    private void Resume(PosixSignalContext context)
    {
        context.Cancel = true;
        Quietly(Draw);
    }

    private void ReadKeys()
    {
        byte key = 0;
        while (!_hasEnded && key is not ((byte)'q' or (byte)'Q'))
        {
            if (Posix.read(Input, &key, 1) is var got && (got == 0 || (got < 0 && !Posix.ShouldRetry(Marshal.GetLastPInvokeError()))))
                return;
        }

        _quit.TrySetResult();
    }
}
