using System.Globalization;

namespace PmcNet.Events;

/// <summary>Reads sysfs and tracefs, where a file that is missing or forbidden is an ordinary answer.</summary>
internal static class Sysfs
{
    private const int MostCpus = 1 << 16;

    public static string? Read(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllText(path).Trim() : null;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    /// <summary>The names in a folder, sorted.</summary>
    public static string[] List(string path)
    {
        try
        {
            string[] names = Directory.Exists(path) ? Array.ConvertAll(Directory.GetFileSystemEntries(path), e => Path.GetFileName(e)) : [];
            Array.Sort(names, StringComparer.Ordinal);
            return names;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    /// <summary>Parses a list such as <c>0-3,8</c>. Null if the text is anything else.</summary>
    public static int[]? ParseCpuList(string? text)
    {
        if (text is null)
            return null;

        var cpus = new List<int>();
        foreach (string range in text.Split(',', StringSplitOptions.RemoveEmptyEntries))
        {
            if (!TryParseRange(range, out int first, out int last) || last >= MostCpus)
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
