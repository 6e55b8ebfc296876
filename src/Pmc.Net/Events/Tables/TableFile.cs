using System.Text;
using System.Text.Json;
using System.Text.Unicode;
using PmcNet.Interop;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>
/// One object of a table: an event or a metric, with its fields as text. Fields that are 0 are dropped to save memory.
/// </summary>
internal sealed class TableRow(string file) : Dictionary<string, string>(capacity: 16, StringComparer.Ordinal)
{
    public string File => file;

    /// <summary>Linux's tables leave out a field whose value is 0. Intel's always write it.</summary>
    public bool OmitsZeros { get; init; }

    /// <summary>Whether the field is present but holds no value.</summary>
    public bool IsBlank(string field) => ContainsKey(field) && Text(field) is null;

    /// <summary>A field, or null if it is absent or empty, or holds <c>na</c> or <c>null</c>.</summary>
    public string? Text(string field) => TryGetValue(field, out string? value) && value is not ("" or "na" or "null") ? value : null;

    /// <summary>A field's number, or 0. Where a field lists alternatives (<c>0xB7, 0xBB</c>), the kernel expects the first.</summary>
    public ulong Number(string field)
    {
        if (Text(field) is not { } text)
            return 0;

        ReadOnlySpan<char> first = text.IndexOf(',') is >= 0 and int comma ? text.AsSpan(0, comma) : text;
        return Numbers.TryParse(first.Trim(), out ulong value)
            ? value
            : throw TableFile.Damaged(file, $"the {field} of {Text("EventName")} is '{text}', which is not a number.");
    }
}

/// <summary>Reads the files of an events directory, in UTF-8 or UTF-16. Errors name the damaged file.</summary>
internal static class TableFile
{
    private const int MostMebibytes = 128;

    private static readonly JsonReaderOptions Lenient = new() { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip };

    public static PmcException Damaged(string path, string problem, Exception? cause = null) =>
        new($"The event table '{path}' cannot be used: {problem}", cause);

    public static string ReadText(string path, int mostMebibytes) => BoundedFile.Decode(ReadBytes(path, mostMebibytes));

    /// <summary>Reads a list of objects: the whole file in Linux's layout, or its <c>Events</c> in Intel's.</summary>
    /// <remarks>Rows are passed on one at a time, so that a large table is never held in memory as objects.</remarks>
    public static void ReadRows(string path, Action<TableRow> take)
    {
        byte[] json = ReadBytes(path, MostMebibytes);

        // Invalid UTF-8 can only be in a description, so replacing it does no harm.
        if (json is [0xef, ..] || !Utf8.IsValid(json))
            json = Encoding.UTF8.GetBytes(BoundedFile.Decode(json));

        try
        {
            var reader = new Utf8JsonReader(json, Lenient);
            if (!FindList(ref reader))
                throw Damaged(path, "it holds no list of events or metrics.");

            bool isIntelLayout = reader.CurrentDepth > 0;
            int entry = 1;
            for (; reader.Read() && reader.TokenType == JsonTokenType.StartObject; entry++)
                take(ReadRow(ref reader, new TableRow(path) { OmitsZeros = !isIntelLayout }));
            if (reader.TokenType != JsonTokenType.EndArray)
                throw Damaged(path, $"entry {entry} is not an object.");

            // What follows the list must be well formed too.
            while (reader.Read())
                reader.Skip();
        }
        catch (Exception e) when (e is JsonException or InvalidOperationException)
        {
            throw Damaged(path, e.Message, e);
        }
    }

    private static byte[] ReadBytes(string path, int mostMebibytes)
    {
        try
        {
            return BoundedFile.ReadBytes(path, mostMebibytes << 20) ?? throw Damaged(path, $"it is larger than {mostMebibytes} MiB.");
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            Sysfs.ThrowIfShortage(e, path);
            throw Damaged(path, e.Message, e);
        }
    }

    private static bool FindList(ref Utf8JsonReader reader)
    {
        if (reader.Read() && reader.TokenType == JsonTokenType.StartObject)
        {
            while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName && !reader.ValueTextEquals("Events"u8))
                reader.Skip();
            reader.Read();
        }

        return reader.TokenType == JsonTokenType.StartArray;
    }

    private static TableRow ReadRow(ref Utf8JsonReader reader, TableRow row)
    {
        while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
        {
            string field = reader.GetString()!;
            reader.Read();
            if (reader.TokenType is JsonTokenType.StartObject or JsonTokenType.StartArray
                || (field == "PublicDescription" && row.ContainsKey("BriefDescription")))
            {
                reader.Skip();
            }
            else if (reader.ValueSpan is not [(byte)'0'] || field is "EventCode" or "Counter" or "MetricExpr")
            {
                bool isText = reader.TokenType == JsonTokenType.String;
                row[field] = isText ? reader.GetString()!.Trim() : Encoding.UTF8.GetString(reader.ValueSpan);
            }
        }

        return row;
    }
}
