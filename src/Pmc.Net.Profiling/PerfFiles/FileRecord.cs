using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>One record of a file. Its bytes are valid until the next is read.</summary>
internal readonly ref struct FileRecord(ReadOnlySpan<byte> bytes, long offset)
{
    public ReadOnlySpan<byte> Bytes { get; } = bytes;

    /// <summary>Where it begins in the file.</summary>
    public long Offset { get; } = offset;

    public PerfRecordType Type => MemoryMarshal.Read<PerfRecordType>(Bytes);

    public int Misc => MemoryMarshal.Read<ushort>(Bytes[sizeof(uint)..]);

    public ByteCursor Body => new(Bytes[PerfFormat.RecordHeaderBytes..]);

    /// <summary>Null for perf's own records.</summary>
    public RecordedEvent? Event { get; init; }

    /// <summary>0 if it has none.</summary>
    public long Time { get; init; }
}
