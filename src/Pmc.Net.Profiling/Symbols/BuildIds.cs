using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Symbols;

/// <summary>The hash that a linker puts in a note, which tells one build of a file from another. Ids are in hexadecimal.</summary>
internal static class BuildIds
{
    private const int LongestBytes = 20, NoteSegment = 4, LongestNotes = 1 << 16;

    /// <summary>Null where it cannot be read.</summary>
    public static string? OfKernel => CodeBytes.FromFile("/sys/kernel/notes", 0, 1 << 12) is { } notes ? InNotes(notes) : null;

    /// <summary>perf keeps only the first 20 bytes.</summary>
    public static string Format(ReadOnlySpan<byte> id) => Convert.ToHexString(id[..Math.Min(id.Length, LongestBytes)]).ToLowerInvariant();

    /// <summary>Older versions of perf pad a short id with zeros.</summary>
    public static bool Match(string? one, string? other) =>
        one is not null && other is not null && one.PadRight(2 * LongestBytes, '0') == other.PadRight(2 * LongestBytes, '0');

    /// <summary>Null if the file is missing, is no 64-bit ELF file, or has no id.</summary>
    public static string? OfFile(string path) => Of((offset, length) => CodeBytes.FromFile(path, offset, length));

    public static string? OfImage(byte[] image) =>
        Of((offset, length) => offset < (ulong)image.Length ? image[(int)offset..Math.Min((int)offset + length, image.Length)] : null);

    private static string? Of(Func<ulong, int, byte[]?> read) => ElfSegment.ReadAll(read).Where(segment => segment.Type == NoteSegment)
        .Select(notes => InNotes(read(notes.Offset, (int)Math.Min(notes.Size, LongestNotes)))).FirstOrDefault(id => id is not null);

    private static string? InNotes(ReadOnlySpan<byte> notes)
    {
        const int BuildIdNote = 3, NoteHeader = 12;
        static long Aligned(uint length) => (length + 3L) & ~3L;
        while (notes.Length >= NoteHeader)
        {
            ReadOnlySpan<uint> header = MemoryMarshal.Cast<byte, uint>(notes[..NoteHeader]);
            long start = NoteHeader + Aligned(header[0]);
            if (start + header[1] > notes.Length)
                return null;
            if (header[2] == BuildIdNote && header[1] > 0 && notes[NoteHeader..(int)start].SequenceEqual("GNU\0"u8))
                return Format(notes.Slice((int)start, (int)header[1]));
            notes = notes[(int)Math.Min(start + Aligned(header[1]), notes.Length)..];
        }

        return null;
    }
}
