using System.IO.Enumeration;

namespace PmcNet.Testing.Baselines;

internal static class FileSearch
{
    private static readonly EnumerationOptions Everything =
        new() { RecurseSubdirectories = true, AttributesToSkip = 0, IgnoreInaccessible = false };

    /// <summary>
    /// The files with an ending, in a folder and below it. It follows no link to a folder, and enters none of some names.
    /// </summary>
    public static IEnumerable<string> Below(string folder, string ending, params string[] skipped) =>
        new FileSystemEnumerable<string>(folder, (ref entry) => entry.ToSpecifiedFullPath(), Everything)
        {
            ShouldIncludePredicate = (ref entry) => !entry.IsDirectory && entry.FileName.EndsWith(ending, StringComparison.Ordinal),
            ShouldRecursePredicate = (ref entry) =>
                !entry.Attributes.HasFlag(FileAttributes.ReparsePoint) && entry.FileName is not (".git" or "node_modules")
                && !skipped.Contains(entry.FileName.ToString()),
        };
}
