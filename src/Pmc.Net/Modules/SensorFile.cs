using System.Globalization;

namespace PmcNet.Modules;

/// <summary>Reads a file that holds one number, as the kernel's sensors do.</summary>
internal static class SensorFile
{
    /// <exception cref="NotSupportedException">It holds a word, such as resctrl's <c>Unavailable</c>.</exception>
    public static long Read(string path)
    {
        // Opened each time: resctrl's files are not read afresh through an old descriptor, and a sensor can be unplugged.
        using var file = File.OpenHandle(path, share: FileShare.ReadWrite | FileShare.Delete);
        Span<byte> buffer = stackalloc byte[64];
        ReadOnlySpan<byte> text = buffer[..RandomAccess.Read(file, buffer, 0)];
        return long.TryParse(text, NumberStyles.Integer, CultureInfo.InvariantCulture, out long number)
            ? number
            : throw new NotSupportedException($"{path} holds '{System.Text.Encoding.UTF8.GetString(text).Trim()}' and not a number.");
    }
}
