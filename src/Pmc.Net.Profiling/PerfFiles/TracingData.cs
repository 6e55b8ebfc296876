using System.Text;
using PmcNet.Machines;
using PmcNet.Profiling.Tracing;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>The section with the formats of a recording's tracepoints, which are copies of files in tracefs.</summary>
internal static class TracingData
{
    private static readonly string[] Headers = ["header_page", "header_event"];

    private static ReadOnlySpan<byte> Magic => "\u0017\bDtracing"u8;

    /// <summary>By the tracepoints' numbers.</summary>
    public static Dictionary<ulong, TraceFormat> Read(ByteCursor body)
    {
        if (!body.Take(Magic.Length).SequenceEqual(Magic))
            throw new FormatException("the formats of its tracepoints do not begin as they should");

        body.ReadUtf8(); // The version.
        body.Take(2 + sizeof(uint)); // The byte order, the size of a word and that of a page.
        foreach (string _ in Headers)
        {
            body.ReadUtf8();
            body.Take(body.ReadCount<ulong>(1));
        }

        Dictionary<ulong, TraceFormat> formats = [];
        ReadSubsystem(ref body, "ftrace", formats);
        for (int left = body.ReadCount<uint>(1); left > 0; left--)
            ReadSubsystem(ref body, body.ReadUtf8(), formats);
        return formats;
    }

    /// <summary>Gives the section for tracepoints that are named as <c>subsystem:name</c>.</summary>
    public static byte[] Describe(IEnumerable<string> names)
    {
        Tracepoints? tracefs = Tracepoints.Open(Machine.Current);
        using var section = new MemoryStream();
        using var writer = new BinaryWriter(section);
        void Copy(string path)
        {
            byte[] text = Encoding.UTF8.GetBytes(tracefs?.ReadFile(path) ?? "");
            writer.Write((long)text.Length);
            writer.Write(text);
        }

        writer.Write([.. Magic, .. "0.6\0"u8, 0, sizeof(long)]);
        writer.Write(Environment.SystemPageSize);
        foreach (string header in Headers)
        {
            writer.WriteTerminated(header);
            Copy(header);
        }

        var subsystems = names.Distinct().ToLookup(name => name.Split(':')[0]);
        writer.Write(0); // ftrace's own events.
        writer.Write(subsystems.Count);
        foreach (var subsystem in subsystems)
        {
            writer.WriteTerminated(subsystem.Key);
            writer.Write(subsystem.Count());
            foreach (string name in subsystem)
                Copy(name.Replace(':', '/') + "/format");
        }

        writer.Write(new byte[2 * sizeof(uint) + sizeof(ulong)]); // No symbols, no formats of printk, and no names of threads.
        return section.ToArray();
    }

    private static void ReadSubsystem(ref ByteCursor body, string subsystem, Dictionary<ulong, TraceFormat> formats)
    {
        for (int left = body.ReadCount<uint>(sizeof(ulong)); left > 0; left--)
        {
            if (TraceFormat.Parse(subsystem, Encoding.UTF8.GetString(body.Take(body.ReadCount<ulong>(1)))) is { } format)
                formats[format.Id] = format;
        }
    }
}
