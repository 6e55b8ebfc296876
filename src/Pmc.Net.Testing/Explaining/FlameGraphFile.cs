using System.Text;

namespace PmcNet.Testing.Explaining;

/// <summary>Keeps a failure's flame graph in the test's output folder, where the next failure of that test replaces it.</summary>
internal static class FlameGraphFile
{
    private const int LongestName = 80;

    /// <summary>Returns a sentence with its path, or with the reason why there is none.</summary>
    public static string Write(string name, Action<TextWriter> write, bool isDifferential)
    {
        // The hash keeps names apart that differ only in what a file's name leaves out.
        uint hash = Encoding.UTF8.GetBytes(name).Aggregate(2166136261, (sum, next) => (sum ^ next) * 16777619);
        string safe = string.Concat(name.TakeLast(LongestName).Select(c => char.IsAsciiLetterOrDigit(c) || c == '_' ? c : '-')).Trim('-');
        string path = Path.Combine(AppContext.BaseDirectory, "pmc-flame-graphs", FormattableString.Invariant($"{safe}-{hash:x8}.html"));
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(path)!);
            using StreamWriter page = File.CreateText(path);
            write(page);
            return $"{(isDifferential ? "Differential flame graph" : "Flame graph")}: {path}";
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return $"No flame graph could be written. {e.Message}";
        }
    }
}
