using System.Text.RegularExpressions;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Hosting;
using static System.FormattableString;

namespace PmcNet.Testing;

/// <summary>Keeps the baseline files of a checkout, on any system. It measures nothing.</summary>
public static partial class BaselineFiles
{
    private const string Extension = ".baselines";

    private static readonly string[] SourceExtensions = [".cs", ".fs", ".vb", ".razor"];

    /// <summary>Merges received files into the baseline files that they are for, and deletes them.</summary>
    /// <param name="checkout">The root of the checkout, or a folder in it. No file outside the checkout is changed.</param>
    /// <param name="received">Received files, and folders to search for them.</param>
    /// <returns>A line for each entry that was accepted.</returns>
    /// <exception cref="BaselineException">A file is damaged or has no place in the checkout. Nothing has then been changed.</exception>
    public static IReadOnlyList<string> Accept(string checkout, IEnumerable<string> received)
    {
        ArgumentException.ThrowIfNullOrEmpty(checkout);
        ArgumentNullException.ThrowIfNull(received);
        string root = FileNames.CheckoutOf(Path.GetFullPath(checkout)) ?? Path.GetFullPath(checkout);
        string[] files = [.. received.SelectMany(Expand).Select(Path.GetFullPath).Distinct().Order(StringComparer.Ordinal)];
        (string Target, string File, Baseline Entry)[] entries =
            [.. files.SelectMany(file => BaselineFile.Read(file).Baselines, (file, entry) => (TargetOf(root, file, entry), file, entry))];
        foreach (var alike in entries.GroupBy(each => (each.Target, each.Entry.Name, each.Entry.Key)))
        {
            BaselineFile.Read(alike.Key.Target);
            var (first, other) = (alike.First(), alike.MaxBy(each => Math.Abs(each.Entry.Count - alike.First().Entry.Count)));
            if (Judgement.Of(first.Entry, other.Entry, tolerance: 0.01).Outcome != Outcome.Passed)
            {
                throw new BaselineException($"{first.File} and {other.File} disagree on '{first.Entry.Name}': "
                    + Invariant($"{first.Entry.Count:N0} and {other.Entry.Count:N0}. Accept one."));
            }
        }

        List<string> lines = [];
        foreach (var target in entries.DistinctBy(each => (each.Target, each.Entry.Name, each.Entry.Key))
            .GroupBy(each => each.Target, each => each.Entry))
        {
            BaselineFile.Change(target.Key, document => target.Aggregate(document, (merged, entry) =>
            {
                Baseline? old = merged.Baselines.FirstOrDefault(known => known.Name == entry.Name && known.Key == entry.Key);
                string before = old is null ? "new," : Invariant($"{old.Count:N0} to");
                lines.Add(Invariant($"{Path.GetRelativePath(root, target.Key)}: {entry.Name}: {before} {entry.Count:N0}"));
                return BaselineFile.With(entry.With(Fact.File, (string?)null), merged);
            }));
        }

        Array.ForEach(files, file => BaselineFile.Change(file, _ => null));
        return lines;
    }

    /// <summary>
    /// Drops the entries whose test method is no longer in the source file beside them, and the files that are then empty.
    /// </summary>
    /// <param name="folder">Where to look for baseline files.</param>
    /// <returns>A line for each entry that was dropped.</returns>
    /// <exception cref="BaselineException">A file is damaged. Nothing has then been changed.</exception>
    public static IReadOnlyList<string> Prune(string folder)
    {
        ArgumentException.ThrowIfNullOrEmpty(folder);
        string[] files =
            BaselineFile.Guarded(folder, () => FileSearch.Below(folder, Extension, "bin", "obj").Order(StringComparer.Ordinal).ToArray());
        List<string> lines = [];
        foreach (var (file, gone) in files.Select(file => (file, GoneIn(file))).Where(each => each.Item2.Count > 0).ToList())
        {
            lines.AddRange(gone.Order(StringComparer.Ordinal).Select(name => $"{Path.GetRelativePath(folder, file)}: {name}: dropped"));
            BaselineFile.Change(file, document =>
                document.Baselines.Where(entry => !gone.Contains(entry.Name)).ToList() is { Count: > 0 } rest
                ? document with { Baselines = rest }
                : null);
        }

        return lines;
    }

    private static IEnumerable<string> Expand(string path) => File.Exists(path) ? [path]
        : Directory.Exists(path) ? BaselineFile.Guarded(path, () => FileSearch.Below(path, Extension + ReceivedFile.Suffix).ToArray())
        : throw new BaselineException($"{path}: There is no such file or folder.");

    private static string? SourceOf(string baselines) =>
        SourceExtensions.Select(extension => Path.ChangeExtension(baselines, extension)).FirstOrDefault(File.Exists);

    /// <summary>A received file may come from anyone's pull request, so it can name only a baseline file beside a source file.</summary>
    private static string TargetOf(string root, string file, Baseline entry)
    {
        string place = entry.Texts.GetValueOrDefault(Fact.File)
            ?? throw new BaselineException($"{file}:1: This is not a received file: '{entry.Name}' has no line that begins with 'file'.");
        string[] steps = place.Split('/');
        bool isPlain = place.EndsWith(Extension, StringComparison.Ordinal) && !place.Contains('\\') && !Path.IsPathRooted(place)
            && !Array.Exists(steps, step => step is "" or "." or "..");
        bool Fits(string target) => SourceOf(target) is not null && Path.GetRelativePath(root, target).Split('/', '\\') is not ["..", ..]
            && !Path.IsPathRooted(Path.GetRelativePath(root, target));

        // Where the tests ran outside a Git checkout, only the file's name is known.
        string beside = Path.Combine(Path.GetDirectoryName(file)!, steps[^1]);
        string[] targets = !isPlain ? [] : Fits(beside) ? [beside]
            : Fits(Path.Combine([root, .. steps])) ? [Path.Combine([root, .. steps])]
            : steps.Length > 1 ? []
            : [.. SourceExtensions.Select(extension => Path.ChangeExtension(place, extension))
                .SelectMany(name => FileSearch.Below(root, name, "bin", "obj").Where(source => Path.GetFileName(source) == name))
                .Select(source => Path.ChangeExtension(source, Extension))];
        return targets is [var only] ? only : throw new BaselineException(
            $"{file}:{LineOf(file, place)}: '{place}' is not beside {(targets.Length > 1 ? "just one" : "a")} source file in {root}. "
            + "Run this in the checkout of the commit that was tested.");
    }

    private static int LineOf(string file, string text) =>
        Math.Max(Array.FindIndex(File.ReadAllLines(file), line => line.Contains(text, StringComparison.Ordinal)), 0) + 1;

    private static HashSet<string> GoneIn(string file)
    {
        IReadOnlyList<Baseline> entries = BaselineFile.Read(file).Baselines;
        string? source = SourceOf(file) is { } path ? BaselineFile.Guarded(path, () => File.ReadAllText(path)) : null;
        bool IsGone(Baseline entry)
        {
            // Version 1 does not say which test a name was given in, and a name may be computed.
            string member = entry.Texts.GetValueOrDefault(Fact.Test) ?? entry.Name.Split('(')[0];
            bool isKnown = !entry.IsOfVersion1 || !NameArgument().IsMatch(source ?? "");
            return source is null || (isKnown && Identifier().IsMatch(member) && !Regex.IsMatch(source, $@"\b{member}\b"));
        }

        return [.. entries.GroupBy(entry => entry.Name).Where(alike => alike.All(IsGone)).Select(alike => alike.Key)];
    }

    [GeneratedRegex(@"^\w+$")]
    private static partial Regex Identifier();

    [GeneratedRegex(@"\bname\s*(:|=)")]
    private static partial Regex NameArgument();
}
