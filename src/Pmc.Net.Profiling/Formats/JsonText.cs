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

    /// <summary>Writes an object that may be large. Its members call the action between values, to pass on what has gathered.</summary>
    public static void WriteObject(TextWriter writer, Action<Utf8JsonWriter, Action> writeMembers)
    {
        const int PieceBytes = 1 << 15;
        var bytes = new ArrayBufferWriter<byte>();
        using var json = new Utf8JsonWriter(bytes);
        void Flush(int least)
        {
            if (json.BytesPending + bytes.WrittenCount < least)
                return;
            json.Flush();
            writer.Write(Encoding.UTF8.GetString(bytes.WrittenSpan));
            bytes.ResetWrittenCount();
        }

        json.WriteStartObject();
        writeMembers(json, () => Flush(PieceBytes));
        json.WriteEndObject();
        Flush(0);
        writer.Write('\n');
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
