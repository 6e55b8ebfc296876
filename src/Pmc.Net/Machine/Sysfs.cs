using System.Globalization;
using PmcNet.Interop;

namespace PmcNet.Machines;

/// <summary>
/// Reads sysfs, tracefs and /proc, where a missing or forbidden file is an ordinary answer. Callers that cache an answer use the
/// <c>OrThrow</c> methods, so that a brief shortage of file descriptors is not remembered as a missing file.
/// </summary>
internal static class Sysfs
{
    private const int MostCpus = 1 << 16, MostMebibytes = 16;

    /// <summary>The file's trimmed text, or null if it cannot be read for any reason.</summary>
    public static string? Read(string path)
    {
        try
        {
            return ReadOrThrow(path);
        }
        catch (PmcException)
        {
            return null;
        }
    }

    /// <summary>The file's trimmed text, or null if it is missing, forbidden or unreadable.</summary>
    /// <exception cref="PmcException">File descriptors or memory are short for now, or the file is too large.</exception>
    public static string? ReadOrThrow(string path)
    {
        try
        {
            return !File.Exists(path) ? null
                : BoundedFile.ReadText(path, MostMebibytes << 20)?.Trim()
                    ?? throw new PmcException($"'{path}' is larger than {MostMebibytes} MiB, so it is no file of sysfs.");
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            ThrowIfShortage(e, path);
            return null;
        }
    }

    /// <summary>The sorted names in a folder, or none if it cannot be listed for any reason.</summary>
    public static string[] List(string path)
    {
        try
        {
            return ListOrThrow(path);
        }
        catch (PmcException)
        {
            return [];
        }
    }

    /// <summary>The sorted names in a folder, or none if it is missing or forbidden.</summary>
    /// <exception cref="PmcException">File descriptors or memory are short for now.</exception>
    public static string[] ListOrThrow(string path)
    {
        try
        {
            string[] names = Directory.Exists(path) ? Array.ConvertAll(Directory.GetFileSystemEntries(path), e => Path.GetFileName(e)) : [];
            Array.Sort(names, StringComparer.Ordinal);
            return names;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            ThrowIfShortage(e, path);
            return [];
        }
    }

    /// <summary>Whether an operation failed for lack of file descriptors or memory, and so may succeed later.</summary>
    /// <remarks>On Unix, an <see cref="IOException"/> carries the error number in its HResult.</remarks>
    public static bool IsShortage(Exception error) =>
        Refusals.IsTemporary((error as PmcException)?.Errno ?? (error as IOException)?.HResult ?? 0);

    /// <exception cref="PmcException"><paramref name="error"/> is a shortage.</exception>
    public static void ThrowIfShortage(Exception error, string path)
    {
        if (IsShortage(error))
            throw Refusals.Of($"'{path}' cannot be read for now.", error.HResult, UnavailableCause.ReadFailed).ToException();
    }

    /// <summary>Parses a list such as <c>0-3,8</c>. Null if the text is anything else.</summary>
    public static int[]? ParseCpuList(string? text)
    {
        if (text is null)
            return null;

        var cpus = new List<int>();
        foreach (string range in text.Split(',', StringSplitOptions.RemoveEmptyEntries))
        {
            if (!TryParseRange(range, out int first, out int last) || last >= MostCpus || cpus.Count > MostCpus)
                return null;
            for (int cpu = first; cpu <= last; cpu++)
                cpus.Add(cpu);
        }

        return [.. cpus];
    }

    /// <summary>Parses <c>8</c> or <c>8-15</c>.</summary>
    public static bool TryParseRange(string text, out int first, out int last)
    {
        int dash = text.IndexOf('-');
        last = 0;
        return int.TryParse(dash < 0 ? text : text.AsSpan(0, dash), NumberStyles.None, CultureInfo.InvariantCulture, out first)
            && int.TryParse(text.AsSpan(dash + 1), NumberStyles.None, CultureInfo.InvariantCulture, out last)
            && first <= last;
    }
}
