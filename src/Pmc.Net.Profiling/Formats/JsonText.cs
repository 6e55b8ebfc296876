using System.Buffers;
using System.Text;
using System.Text.Json;

namespace PmcNet.Profiling.Formats;

/// <summary>Writes JSON without reflection, which trimming would break.</summary>
internal static class JsonText
{
    public static string OfObject(Action<Utf8JsonWriter> writeMembers)
    {
        var bytes = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(bytes))
        {
            json.WriteStartObject();
            writeMembers(json);
            json.WriteEndObject();
        }

        return Encoding.UTF8.GetString(bytes.WrittenSpan);
    }

    /// <summary>Writes an array as a member of an object, or as an element if it has no name.</summary>
    public static void WriteArray<T>(this Utf8JsonWriter json, string? name, IEnumerable<T> items, Action<T> writeItem)
    {
        if (name is not null)
            json.WritePropertyName(name);
        json.WriteStartArray();
        foreach (T item in items)
            writeItem(item);
        json.WriteEndArray();
    }
}
