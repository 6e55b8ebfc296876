using System.Text;

namespace PmcNet.Testing.Hosting;

/// <summary>Names of files and folders that are the same on every machine.</summary>
internal static class FileNames
{
    private const int LongestName = 80;

    /// <summary>A file's name for any text. The hash keeps texts apart that differ only in what the name leaves out.</summary>
    public static string For(string text) =>
        string.Concat(text.TakeLast(LongestName).Select(c => char.IsAsciiLetterOrDigit(c) || c == '_' ? c : '-')).Trim('-')
        + "-" + HashOf(text);

    public static string HashOf(string text) => FormattableString.Invariant(
        $"{Encoding.UTF8.GetBytes(text).Aggregate(2166136261, (sum, next) => (sum ^ next) * 16777619):x8}");

    /// <summary>The root of the Git checkout that a folder is in, or null.</summary>
    public static string? CheckoutOf(string? folder)
    {
        while (folder is not null && !Path.Exists(Path.Combine(folder, ".git")))
            folder = Path.GetDirectoryName(folder);
        return folder;
    }
}
