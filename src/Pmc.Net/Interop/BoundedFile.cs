namespace PmcNet.Interop;

/// <summary>
/// Reads a whole file up to a size limit. A file's length cannot enforce the limit: pipes, devices and the files of /proc report none.
/// </summary>
internal static class BoundedFile
{
    private const int FirstBufferBytes = 4096;

    /// <summary>The file's bytes, or null if it holds more than <paramref name="maxBytes"/>.</summary>
    /// <exception cref="IOException">The file is missing or cannot be read.</exception>
    /// <exception cref="UnauthorizedAccessException">The file may not be read, or is a directory.</exception>
    public static byte[]? ReadBytes(string path, int maxBytes)
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete, bufferSize: 0);
        return ReadBytes(file, maxBytes);
    }

    /// <summary>The rest of the stream, or null if that is more than <paramref name="maxBytes"/>. It reads one byte more at most.</summary>
    public static byte[]? ReadBytes(Stream stream, int maxBytes)
    {
        // The reported length is only a hint for the buffer's size, unless it is over the limit already.
        long expected = stream.CanSeek ? stream.Length - stream.Position : 0;
        if (expected > Math.Max(maxBytes, FirstBufferBytes))
            return null;

        byte[] buffer = new byte[Math.Min(expected > 0 ? expected : FirstBufferBytes, maxBytes)];
        for (int filled = 0; ;)
        {
            filled += stream.ReadAtLeast(buffer.AsSpan(filled), buffer.Length - filled, throwOnEndOfStream: false);
            if (filled < buffer.Length)
                return buffer[..filled];

            int next = stream.ReadByte();
            if (next < 0)
                return buffer;
            if (filled == maxBytes)
                return null;

            Array.Resize(ref buffer, (int)Math.Min(2L * filled, maxBytes));
            buffer[filled++] = (byte)next;
        }
    }

    /// <summary>The file's text, or null if it holds more than <paramref name="maxBytes"/>.</summary>
    /// <inheritdoc cref="ReadBytes(string, int)" path="/exception"/>
    public static string? ReadText(string path, int maxBytes) => ReadBytes(path, maxBytes) is { } bytes ? Decode(bytes) : null;

    /// <summary>Decodes UTF-8, or the encoding that a byte-order mark names. Invalid bytes become replacement characters.</summary>
    public static string Decode(byte[] bytes)
    {
        using var reader = new StreamReader(new MemoryStream(bytes));
        return reader.ReadToEnd();
    }
}
