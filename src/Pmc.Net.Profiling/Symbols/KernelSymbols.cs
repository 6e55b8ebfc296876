using System.Globalization;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>Names the kernel's addresses.</summary>
internal interface IKernelSymbols
{
    /// <summary>Why there are no names, or null.</summary>
    string? Gap { get; }

    Symbol Find(ulong address);
}

/// <summary>The kernel's functions. Each profile reads them anew, since modules come and go and a read can fail for a moment.</summary>
internal sealed class KernelSymbols : IKernelSymbols
{
    public const string LivePath = "/proc/kallsyms";
    public const int MaxBytes = 128 << 20;

    public static readonly Symbol Unnamed = Symbol.Nameless("[kernel]", "kernel", FrameKind.Kernel);

    private const int TypeAt = 17, NameAt = 19;

    private readonly ulong[] _starts;
    private readonly Range[] _names;
    private readonly byte[] _text = [];

    public KernelSymbols(string path = LivePath)
    {
        try
        {
            _text = BoundedFile.ReadBytes(path, MaxBytes) ?? throw new IOException(Invariant($"It is larger than {MaxBytes >> 20} MiB."));
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            Gap = $"{path} cannot be read. {e.Message}";
        }

        (_starts, _names) = Parse(_text);
        Array.Sort(_starts, _names);
        Gap ??= _starts.Length == 0 ? "kernel.kptr_restrict hides their addresses. Run as root, or with CAP_SYSLOG." : null;
    }

    public string? Gap { get; }

    /// <summary>Where the running kernel's code lies, and the symbol at its start. Null if that is hidden.</summary>
    public static (string Anchor, ulong Start, ulong End)? FindImage()
    {
        (string? anchor, ulong start) = (null, 0);
        try
        {
            foreach (string line in File.ReadLines(LivePath))
            {
                if (line.Length <= NameAt || line.AsSpan(NameAt) is not ("_text" or "_stext" or "_etext"))
                    continue;

                ulong address = ulong.Parse(line.AsSpan(0, TypeAt - 1), NumberStyles.HexNumber, CultureInfo.InvariantCulture);
                if (address == 0 || line[NameAt..] == "_etext")
                    return anchor is null ? null : (anchor, start, address);
                (anchor, start) = anchor is null ? (line[NameAt..], address) : (anchor, start);
            }
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            // A report says that the kernel's functions have no names.
        }

        return null;
    }

    /// <summary>The address of one of the kernel's own symbols, such as <c>_text</c>. It is 0 if that is unknown or hidden.</summary>
    public ulong AddressOf(string name)
    {
        int at = _text.AsSpan().IndexOf(System.Text.Encoding.UTF8.GetBytes($" {name}\n")) + 1 - NameAt;
        return at >= 0 && TryParseAddress(_text.AsSpan(at), out ulong address) ? address : 0;
    }

    public Symbol Find(ulong address)
    {
        int at = Array.BinarySearch(_starts, address) is var found && found >= 0 ? found : ~found - 1;
        if (at < 0)
            return Unnamed;

        // Of several names for one address, perf shows the last in the list.
        (ulong start, Range name) = (_starts[at], _names[at]);
        while (at > 0 && _starts[at - 1] == start)
            at--;
        for (; at < _starts.Length && _starts[at] == start; at++)
            name = _names[at].Start.Value > name.Start.Value ? _names[at] : name;
        return new Symbol(start, 0, () => Describe(name));
    }

    private static bool TryParseAddress(ReadOnlySpan<byte> line, out ulong address) =>
        ulong.TryParse(line[..(TypeAt - 1)], NumberStyles.HexNumber, CultureInfo.InvariantCulture, out address);

    /// <summary>A line has the address in 16 digits, a letter for the type, and the name.</summary>
    private static (ulong[], Range[]) Parse(ReadOnlySpan<byte> text)
    {
        List<ulong> starts = [];
        List<Range> names = [];
        for (int at = 0, length; (length = text[at..].IndexOf((byte)'\n')) >= 0; at += length + 1)
        {
            if (length > NameAt && (char)text[at + TypeAt] is 't' or 'T' or 'w' or 'W'
                && TryParseAddress(text[at..], out ulong start) && start != 0)
            {
                starts.Add(start);
                names.Add((at + NameAt)..(at + length));
            }
        }

        return ([.. starts], [.. names]);
    }

    private FrameData Describe(Range name)
    {
        // A module's function is followed by a tab and the module in brackets.
        string[] parts = System.Text.Encoding.UTF8.GetString(_text.AsSpan(name)).Split('\t');
        return new FrameData(parts[0], parts.Length > 1 ? parts[1].Trim('[', ']') : "kernel", FrameKind.Kernel);
    }
}
