using PmcNet.Testing.Hosting;

namespace PmcNet.Testing.Baselines;

/// <summary>The file beside a baseline file that holds the entries which a run found missing or changed, until they are accepted.</summary>
internal static class ReceivedFile
{
    public const string Suffix = ".received";

    private const string Heading = "# Measured, and not yet accepted. To accept it, run: pmc budgets accept";

    /// <summary>Returns a sentence with its path, or with the reason why there is none.</summary>
    public static string Add(string baselines, Baseline entry)
    {
        string folder = Path.GetDirectoryName(baselines)!;
        string place = Path.GetRelativePath(FileNames.CheckoutOf(folder) ?? folder, baselines).Replace(Path.DirectorySeparatorChar, '/');
        try
        {
            BaselineFile.Change(
                baselines + Suffix, document => BaselineFile.With(entry.With(Fact.File, place), document with { Comments = [Heading] }));
            return $"This run's figures are in {baselines}{Suffix}, which 'pmc budgets accept' takes on any system.";
        }
        catch (BaselineException e)
        {
            return $"No received file could be written. {e.Message}";
        }
    }

    /// <summary>Takes out an entry that has passed, so that an earlier failure cannot be accepted later.</summary>
    public static void Remove(string baselines, string name, string key)
    {
        if (!File.Exists(baselines + Suffix))
            return;

        BaselineFile.Change(baselines + Suffix, document =>
            document.Baselines.Where(entry => entry.Name != name || entry.Key != key).ToList() is { Count: > 0 } rest
                ? document with { Baselines = rest }
                : null);
    }
}
