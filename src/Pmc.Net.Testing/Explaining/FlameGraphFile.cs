using PmcNet.Testing.Hosting;

namespace PmcNet.Testing.Explaining;

/// <summary>Keeps a failure's flame graph in the test's output folder, where the next failure of that test replaces it.</summary>
internal static class FlameGraphFile
{
    /// <summary>Returns a sentence with its path, or with the reason why there is none.</summary>
    public static string Write(string name, Action<TextWriter> write, bool isDifferential)
    {
        string path = Path.Combine(AppContext.BaseDirectory, "pmc-flame-graphs", FileNames.For(name) + ".html");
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
