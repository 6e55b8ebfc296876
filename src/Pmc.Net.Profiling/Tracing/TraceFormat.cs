using System.Globalization;
using System.Text;
using static System.FormattableString;

namespace PmcNet.Profiling.Tracing;

/// <summary>A tracepoint's fields and how the kernel prints them, from its <c>format</c> file.</summary>
internal sealed class TraceFormat
{
    private const int MaxFields = 1024;

    private readonly Dictionary<string, TraceField> _fields = [];
    private string _printFormat = "";
    private PrintFormat? _printer;
    private bool _isCompiled;

    public string Name { get; private set; } = "";

    public ulong Id { get; private set; }

    /// <summary>Null if the text has no name or no id. A field that cannot be understood is left out.</summary>
    public static TraceFormat? Parse(string subsystem, string text)
    {
        const string PrintLabel = "\nprint fmt:";
        int printAt = text.IndexOf(PrintLabel, StringComparison.Ordinal);
        var format = new TraceFormat { _printFormat = printAt < 0 ? "" : text[(printAt + PrintLabel.Length)..] };
        bool hasId = false;
        foreach (string line in (printAt < 0 ? text : text[..printAt]).Split('\n'))
        {
            string[] parts = line.Split(':', 2, StringSplitOptions.TrimEntries);
            if (parts is ["name", var name])
                format.Name = $"{subsystem}:{name}";
            else if (parts is ["ID", var number] && ulong.TryParse(number, NumberStyles.None, CultureInfo.InvariantCulture, out ulong id))
                (format.Id, hasId) = (id, true);
            else if (parts is ["field", var rest] && format._fields.Count < MaxFields && TraceField.Parse(rest) is { } field)
                format._fields[field.Name] = field;
        }

        return hasId && format.Name.Length > 0 ? format : null;
    }

    public TraceField? Find(string name) => _fields.GetValueOrDefault(name);

    /// <exception cref="FormatException">It has no such field.</exception>
    public TraceField Require(string name) => Find(name) ?? throw new FormatException($"the tracepoint {Name} has no field {name}");

    /// <summary>The fields as the kernel prints them. Where that needs the kernel's own functions, each is given by its name.</summary>
    /// <param name="data">A sample's raw data.</param>
    /// <param name="nameAddress">Gives the kernel's function at an address, with or without the offset into it.</param>
    /// <exception cref="EndOfStreamException">The data is too short for its fields.</exception>
    public string Print(ReadOnlySpan<byte> data, Func<ulong, bool, string> nameAddress)
    {
        if (!_isCompiled)
            (_printer, _isCompiled) = (PrintFormat.TryCompile(_printFormat, this), true);
        if (_printer is not null)
            return _printer.Print(data.ToArray(), nameAddress);

        var text = new StringBuilder();
        foreach (TraceField field in _fields.Values.Where(field => !field.Name.StartsWith("common_", StringComparison.Ordinal)))
            text.Append(text.Length > 0 ? " " : "").Append(field.Name).Append('=').Append(field.Describe(data));
        return text.ToString();
    }
}

/// <summary>Where one field lies in a tracepoint's raw data.</summary>
/// <param name="Name">Its name.</param>
/// <param name="Type">Its type in C.</param>
/// <param name="Offset">Its first byte. For an array of varying length, that of the word that locates it.</param>
/// <param name="Size">In bytes.</param>
/// <param name="IsSigned">Whether it has a sign.</param>
/// <param name="Elements">The length of a fixed array, or 0.</param>
internal sealed record TraceField(string Name, string Type, int Offset, int Size, bool IsSigned, int Elements)
{
    private readonly bool _isRelative = Type.StartsWith("__rel_loc", StringComparison.Ordinal);
    private readonly bool _isLocated = Type.StartsWith("__data_loc", StringComparison.Ordinal);

    public bool IsArray => Elements > 0 || _isLocated || _isRelative || Size is not (1 or 2 or 4 or 8);

    /// <summary>Reads what follows <c>field:</c>, such as <c>char comm[16]; offset:8; size:16; signed:0;</c>.</summary>
    public static TraceField? Parse(string text)
    {
        static int? Number(string? digits) =>
            ushort.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ushort number) ? number : null;
        string[] parts = text.Split(';', StringSplitOptions.TrimEntries);
        int? Fact(string label) => Number(Array.Find(parts, part => part.StartsWith(label, StringComparison.Ordinal))?[label.Length..]);

        int bracket = parts[0].EndsWith(']') ? parts[0].LastIndexOf('[') : -1;
        string declaration = bracket < 0 ? parts[0] : parts[0][..bracket];
        int nameAt = declaration.AsSpan().LastIndexOfAny(' ', '*') + 1;
        return nameAt < declaration.Length && Fact("offset:") is { } offset && Fact("size:") is { } size
            ? new TraceField(
                declaration[nameAt..], declaration[..nameAt].Trim(), offset, size, Fact("signed:") == 1,
                bracket < 0 ? 0 : Math.Max(Number(parts[0][(bracket + 1)..^1]) ?? size, 1))
            : null;
    }

    /// <summary>A number of 1 to 8 bytes.</summary>
    public static long NumberOf(ReadOnlySpan<byte> bytes, bool isSigned)
    {
        long number = isSigned && bytes.Length > 0 && bytes[^1] >= 0x80 ? -1 : 0;
        for (int i = Math.Min(bytes.Length, sizeof(long)) - 1; i >= 0; i--)
            number = number << 8 | bytes[i];
        return number;
    }

    /// <exception cref="EndOfStreamException">The data is too short.</exception>
    public ReadOnlySpan<byte> BytesIn(ReadOnlySpan<byte> data)
    {
        var cursor = new ByteCursor(data);
        cursor.Take(Offset);
        if (!_isLocated && !_isRelative)
            return cursor.Take(Size == 0 ? cursor.Remaining : Size);

        (int start, int length) = (cursor.Read<ushort>(), cursor.Read<ushort>());
        cursor = _isRelative ? cursor : new ByteCursor(data);
        cursor.Take(start);
        return cursor.Take(length);
    }

    public long NumberIn(ReadOnlySpan<byte> data) => NumberOf(BytesIn(data), IsSigned);

    public string TextIn(ReadOnlySpan<byte> data) => ByteCursor.TextOf(BytesIn(data));

    public string Describe(ReadOnlySpan<byte> data) =>
        IsArray ? Type.Contains("char", StringComparison.Ordinal) && !Type.Contains("unsigned", StringComparison.Ordinal)
            ? TextIn(data)
            : Convert.ToHexString(BytesIn(data)).ToLowerInvariant()
        : Type.EndsWith('*') ? Invariant($"0x{NumberIn(data):x}")
        : IsSigned ? Invariant($"{NumberIn(data)}")
        : Invariant($"{(ulong)NumberIn(data)}");
}
