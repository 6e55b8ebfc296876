using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Tool.Stat;

/// <summary>The channel of <c>--control</c>: a command on each line, each answered with <c>ack</c>.</summary>
internal sealed class ControlChannel
{
    private const int MostBytesPerCommand = 4096;

    private readonly int _commands;
    private readonly Outlet? _answers;

    public ControlChannel(string specification)
    {
        if (specification.Split(':', 2) is not [("fifo" or "fd") and var kind, var rest] || rest.Split(',') is not { Length: <= 2 } ends)
            throw new UsageException($"--control takes fifo:PATH[,ACK-PATH] or fd:N[,ACK-N], not '{specification}'.");

        // Opened for both directions, a FIFO neither waits for its other end nor ends when that closes.
        int Open(string end) => kind == "fifo"
            ? Posix.Open(end, Posix.O_RDWR)
            : Posix.Inherited((int)Arguments.ParseNumber(StatFlags.Control, end, 0, int.MaxValue));
        _commands = Open(ends[0]);
        _answers = ends.Length > 1 ? new Outlet(Open(ends[1])) : null;
        Next = ReadAside();
    }

    /// <summary>The next command, or null if too many bytes came without one. It never completes once the channel has closed.</summary>
    public Task<string?> Next { get; private set; }

    /// <summary>Says that the command has taken effect, and listens for another.</summary>
    public void Acknowledge()
    {
        _answers?.Write("ack\n");
        _answers?.Flush();
        Next = ReadAside();
    }

    /// <summary>Stops reading a channel that sends no commands, such as an endless device, which would keep a CPU busy.</summary>
    public void Abandon()
    {
        Outlet.Warn(Invariant($"pmc stat: --control sent {MostBytesPerCommand} bytes with no complete command, so it is no longer read."));
        Next = new TaskCompletionSource<string?>().Task;
    }

    private Task<string?> ReadAside()
    {
        var line = new TaskCompletionSource<string?>();
        new Thread(() => Read(line)) { IsBackground = true }.Start();
        return line.Task;
    }

    private unsafe void Read(TaskCompletionSource<string?> line)
    {
        var text = new StringBuilder();
        byte next = 0;
        for (int bytes = 0; bytes < MostBytesPerCommand;)
        {
            nint count = Posix.read(_commands, &next, 1);
            if (count < 0 && Posix.ShouldRetry(Marshal.GetLastPInvokeError()))
                continue;

            bool endsLine = count <= 0 || next is 0 or (byte)'\n';
            if (endsLine && text.Length > 0)
                line.SetResult(text.ToString().Trim());
            if (count <= 0 || line.Task.IsCompleted)
                return;
            if (!endsLine)
                text.Append((char)next);
            bytes++;
        }

        line.SetResult(null);
    }
}
