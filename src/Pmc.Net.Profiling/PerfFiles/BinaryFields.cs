using System.Runtime.InteropServices;
using System.Text;
using PmcNet.Interop;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Writes the kinds of field that perf.data is made of.</summary>
internal static class BinaryFields
{
    /// <summary>The size that perf has read since Linux 4.1. It refuses attributes that are longer than those that it knows.</summary>
    public const int AttrBytes = 112;

    public static void WriteTerminated(this BinaryWriter writer, string text) =>
        writer.Write(Encoding.UTF8.GetBytes(text.Replace('\0', ' ') + "\0"));

    /// <summary>Text that ends with null bytes, and fills whole words.</summary>
    public static void WritePadded(this BinaryWriter writer, string text) => writer.Write(Padded(text, sizeof(ulong)));

    /// <summary>Text after its length. perf takes that to be a multiple of 64, where it works out the size of a section.</summary>
    public static void WriteSized(this BinaryWriter writer, string text)
    {
        byte[] bytes = Padded(text, 64);
        writer.Write(bytes.Length);
        writer.Write(bytes);
    }

    public static void WriteSized(this BinaryWriter writer, IReadOnlyCollection<string> list)
    {
        writer.Write(list.Count);
        foreach (string text in list)
            writer.WriteSized(text);
    }

    /// <summary>A field of this size, padded with null bytes.</summary>
    public static void WriteFixed(this BinaryWriter writer, ReadOnlySpan<byte> bytes, int size)
    {
        writer.Write(bytes[..Math.Min(bytes.Length, size)]);
        writer.Write(new byte[Math.Max(size - bytes.Length, 0)]);
    }

    public static void WriteWords(this BinaryWriter writer, params ReadOnlySpan<ulong> words) =>
        writer.Write(MemoryMarshal.AsBytes(words));

    public static void WriteAttr(this BinaryWriter writer, PerfEventAttr attr)
    {
        attr.Size = AttrBytes;
        writer.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<PerfEventAttr>(in attr))[..AttrBytes]);
    }

    /// <summary>A record with its header, padded to whole words.</summary>
    public static void WriteRecord(this BinaryWriter writer, PerfRecordType type, int misc, Action<BinaryWriter> writeBody)
    {
        using var body = new MemoryStream();
        writeBody(new BinaryWriter(body));
        int size = ((int)body.Length + 7) & ~7;
        writer.Write((uint)type);
        writer.Write((ushort)misc);
        writer.Write(size + PerfFormat.RecordHeaderBytes <= ushort.MaxValue ? (ushort)(size + PerfFormat.RecordHeaderBytes)
            : throw new IOException("A record of perf.data holds at most 64 KiB, which is about 2,700 threads."));
        writer.WriteFixed(body.GetBuffer().AsSpan(0, (int)body.Length), size);
    }

    private static byte[] Padded(string text, int multiple)
    {
        byte[] bytes = new byte[(Encoding.UTF8.GetByteCount(text) / multiple + 1) * multiple];
        Encoding.UTF8.GetBytes(text, bytes);
        return bytes;
    }
}
