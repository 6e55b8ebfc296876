using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Symbols;

/// <summary>A program header of a 64-bit ELF file, in its layout there. It is for what is needed without reading the symbols.</summary>
internal readonly record struct ElfSegment(
    uint Type, uint Flags, ulong Offset, ulong Address, ulong PhysicalAddress, ulong Size, ulong SizeInMemory, ulong Alignment)
{
    /// <summary>Empty if the file is of another kind.</summary>
    /// <param name="read">Gives the bytes at an offset, or null.</param>
    public static ElfSegment[] ReadAll(Func<ulong, int, byte[]?> read)
    {
        const int HeaderBytes = 64, TableAt = 32, CountAt = 56, SegmentBytes = 56;
        return read(0, HeaderBytes) is { Length: HeaderBytes } header && header.AsSpan().StartsWith("\u007fELF\u0002\u0001"u8)
            && read(BitConverter.ToUInt64(header, TableAt), BitConverter.ToUInt16(header, CountAt) * SegmentBytes) is { } table
            ? MemoryMarshal.Cast<byte, ElfSegment>(table.AsSpan()).ToArray()
            : [];
    }
}
