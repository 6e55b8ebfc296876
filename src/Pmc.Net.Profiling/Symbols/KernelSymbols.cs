using System.Globalization;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>The kernel's functions. Each profile reads them anew, since modules come and go and a read can fail for a moment.</summary>
internal sealed class KernelSymbols
{
    private const int MaxBytes = 128 << 20;

    private static readonly Symbol Unnamed = Symbol.Nameless("[kernel]", "kernel", FrameKind.Kernel);

    private readonly ulong[] _starts;
    private readonly Range[] _names;
    private readonly byte[] _text = [];

    public KernelSymbols(string path = "/proc/kallsyms")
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

    /// <summary>Why there are no names, or null.</summary>
    public string? Gap { get; }

    public Symbol Find(ulong address)
    {
        int at = Array.BinarySearch(_starts, address) is var found && found >= 0 ? found : ~found - 1;
        return at < 0 ? Unnamed : new Symbol(_starts[at], 0, () => Describe(_names[at]));
    }

    /// <summary>A line has the address in 16 digits, a letter for the type, and the name.</summary>
    private static (ulong[], Range[]) Parse(ReadOnlySpan<byte> text)
    {
        const int TypeAt = 17, NameAt = 19;
        List<ulong> starts = [];
        List<Range> names = [];
        for (int at = 0, length; (length = text[at..].IndexOf((byte)'\n')) >= 0; at += length + 1)
        {
            if (length > NameAt && (char)text[at + TypeAt] is 't' or 'T' or 'w' or 'W'
                && ulong.TryParse(text.Slice(at, TypeAt - 1), NumberStyles.HexNumber, CultureInfo.InvariantCulture, out ulong start)
                && start != 0)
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
