using System.Text.Json;

namespace PmcNet.Events;

/// <summary>One object of a table: an event or a metric, with every field as text.</summary>
internal sealed class TableRow(string file) : Dictionary<string, string>(StringComparer.Ordinal)
{
    public string File => file;

    /// <summary>A field, or null if it is absent or holds one of the tables' words for nothing.</summary>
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

/// <summary>Reads the files that users point to, in UTF-8 or UTF-16, and names any that is damaged.</summary>
internal static class TableFile
{
    private const int MostMebibytes = 128;

    private static readonly JsonDocumentOptions Lenient = new() { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip };

    public static PmcException Damaged(string path, string problem, Exception? cause = null) =>
        new($"The event table '{path}' cannot be used: {problem}", cause);

    public static string ReadText(string path)
    {
        try
        {
            return new FileInfo(path).Length <= MostMebibytes << 20
                ? File.ReadAllText(path)
                : throw Damaged(path, $"it is larger than {MostMebibytes} MiB.");
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw Damaged(path, e.Message, e);
        }
    }

    /// <summary>Reads a list of objects: the whole file in Linux's layout, or its <c>Events</c> in Intel's.</summary>
    public static List<TableRow> ReadRows(string path)
    {
        try
        {
            using var document = JsonDocument.Parse(ReadText(path), Lenient);
            JsonElement list = document.RootElement;
            if (list.ValueKind == JsonValueKind.Object && list.TryGetProperty("Events", out JsonElement events))
                list = events;
            if (list.ValueKind != JsonValueKind.Array)
                throw Damaged(path, "it holds no list of events or metrics.");

            var rows = new List<TableRow>();
            foreach (JsonElement item in list.EnumerateArray())
                rows.Add(item.ValueKind == JsonValueKind.Object ? ReadRow(item, path) : throw Damaged(path, $"entry {rows.Count + 1} is not an object."));
            return rows;
        }
        catch (Exception e) when (e is JsonException or InvalidOperationException)
        {
            throw Damaged(path, e.Message, e);
        }
    }

    private static TableRow ReadRow(JsonElement item, string path)
    {
        var row = new TableRow(path);
        foreach (JsonProperty field in item.EnumerateObject())
            row[field.Name] = field.Value.ValueKind == JsonValueKind.String ? field.Value.GetString()!.Trim() : field.Value.GetRawText();
        return row;
    }
}
