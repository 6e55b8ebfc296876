using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Tool.Shell;

/// <summary>
/// Text to a descriptor, by plain writes. Console would hide a closed pipe and set up the terminal, and FileStream keeps an offset
/// of its own, which would overwrite what the command writes to the same file.
/// </summary>
internal sealed class Outlet(int descriptor, bool isOwned = false) : TextWriter(CultureInfo.InvariantCulture)
{
    public const string Dim = "2", Bold = "1", Red = "31", Green = "32", Yellow = "33";

    private const int FlushAt = 32 * 1024;

    private readonly StringBuilder _pending = new();
    private bool _showsProgress;

    public static Outlet Standard { get; } = new(1);

    public static Outlet Error { get; } = new(2);

    public override Encoding Encoding => Encoding.UTF8;

    public bool IsTerminal =>
        OperatingSystem.IsLinux() && Posix.isatty(descriptor) == 1 && Environment.GetEnvironmentVariable("TERM") != "dumb";

    /// <summary>Creates or opens a file. <c>-</c> is standard output.</summary>
    public static Outlet ToFile(string path, bool append = false) => path == "-"
        ? new Outlet(1)
        : new Outlet(Posix.Open(path, Posix.O_WRONLY | Posix.O_CREAT | (append ? Posix.O_APPEND : Posix.O_TRUNC)), isOwned: true);

    /// <summary>Writes to standard output, and returns the status of success.</summary>
    public static int Print(Action<TextWriter> write)
    {
        write(Standard);
        Standard.Flush();
        return 0;
    }

    /// <summary>Says something on standard error, if anything there will take it.</summary>
    public static void Warn(string message)
    {
        try
        {
            Error.Write(message + "\n");
            Error.Flush();
        }
        catch (Exception e) when (e is IOException or ClosedPipeException)
        {
            // There is nowhere left to say so.
        }
    }

    /// <summary>Says each of a command's notes, which may hold names from a file.</summary>
    public static void Warn(string verb, IEnumerable<string> notes)
    {
        foreach (string note in notes)
            Warn($"pmc {verb}: {Text.Printable(note)}");
    }

    /// <summary>The text in a style, on a terminal whose user has not set <c>NO_COLOR</c>.</summary>
    public string Paint(string text, string style) =>
        IsTerminal && string.IsNullOrEmpty(Environment.GetEnvironmentVariable("NO_COLOR")) ? $"\e[{style}m{text}\e[0m" : text;

    /// <summary>On a terminal, shows a line that the next one replaces. An empty one erases it.</summary>
    public void Progress(string text)
    {
        if ((text.Length == 0 && !_showsProgress) || !IsTerminal)
            return;
        _showsProgress = text.Length > 0;
        Write($"\e[K{text}\r");
        Flush();
    }

    /// <summary>Writes a paragraph in lines of about 100 characters.</summary>
    public void WriteWrapped(string text, string indent)
    {
        const int Width = 100;
        int column = 0;
        foreach (string word in text.Split(' ', StringSplitOptions.RemoveEmptyEntries))
        {
            string lead = column == 0 ? indent : column + word.Length >= Width ? "\n" + indent : " ";
            column = (lead[0] == '\n' ? 0 : column) + lead.Length + word.Length;
            Write(lead + word);
        }

        Write('\n');
    }

    public override void Write(char value) => Write(new ReadOnlySpan<char>(in value));

    public override void Write(string? value) => Write(value.AsSpan());

    public override void Write(char[] buffer, int index, int count) => Write(buffer.AsSpan(index, count));

    public override void Write(ReadOnlySpan<char> buffer)
    {
        _pending.Append(buffer);
        if (_pending.Length >= FlushAt && !char.IsHighSurrogate(_pending[^1]))
            Flush();
    }

    public override unsafe void Flush()
    {
        byte[] bytes = Encoding.UTF8.GetBytes(_pending.ToString());
        _pending.Clear();
        if (!OperatingSystem.IsLinux())
        {
            (descriptor == 1 ? Console.OpenStandardOutput() : Console.OpenStandardError()).Write(bytes);
            return;
        }

        fixed (byte* start = bytes)
        {
            for (nint done = 0; done < bytes.Length;)
            {
                nint written = Posix.write(descriptor, start + done, bytes.Length - done);
                int errno = Marshal.GetLastPInvokeError();
                if (written >= 0)
                    done += written;
                else if (errno == Posix.EPIPE)
                    throw new ClosedPipeException();
                else if (!Posix.ShouldRetry(errno))
                    throw new IOException($"The output cannot be written: {Marshal.GetPInvokeErrorMessage(errno)}.");
            }
        }
    }

    protected override void Dispose(bool disposing)
    {
        if (isOwned)
            _ = Posix.close(descriptor);
        isOwned = false;
        base.Dispose(disposing);
    }
}
