using System.Globalization;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>A stretch of a process's executable memory.</summary>
internal sealed record Mapping(ulong Start, ulong Length, ulong FileOffset, string Path);

/// <summary>Reads what /proc has on a process. One that is gone, or is another user's, has nothing.</summary>
internal static class ProcFiles
{
    public static string[] Lines(string path) => OrElse([], () => File.ReadAllLines(path));

    public static List<Mapping> MappingsOf(int processId)
    {
        static ulong Hex(string digits) => ulong.Parse(digits, NumberStyles.HexNumber, CultureInfo.InvariantCulture);
        return [.. from line in Lines(Invariant($"/proc/{processId}/maps"))
                   let fields = line.Split(' ', 6)
                   where fields[1][2] == 'x'
                   let range = fields[0].Split('-')
                   select new Mapping(
                       Hex(range[0]), Hex(range[1]) - Hex(range[0]), Hex(fields[2]), fields.Length > 5 ? fields[5].Trim() : "")];
    }

    /// <summary>
    /// A copy of a process's memory, or null. A bad address is an error here, where reading it in place would be a crash.
    /// </summary>
    public static byte[]? Memory(int processId, ulong address, int length) => Bytes(Invariant($"/proc/{processId}/mem"), address, length);

    public static byte[]? Bytes(string path, ulong offset, int length) => offset > long.MaxValue ? null : OrElse(null, () =>
    {
        using var file = File.OpenHandle(path, share: FileShare.ReadWrite);
        byte[] bytes = new byte[length];
        return RandomAccess.Read(file, bytes, (long)offset) is > 0 and int got ? bytes[..got] : null;
    });

    private static T OrElse<T>(T fallback, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return fallback;
        }
    }
}
