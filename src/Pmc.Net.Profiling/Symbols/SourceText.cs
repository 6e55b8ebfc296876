using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>A source file's lines, but only if the file is still what was compiled.</summary>
/// <param name="Lines">Empty unless the file is unchanged.</param>
/// <param name="Problem">Why there are no lines, as the end of a sentence about the file.</param>
internal sealed record SourceText(string[] Lines, string? Problem)
{
    public const int MaxBytes = 16 << 20;

    private const string Changed = "has changed since the build";

    /// <summary>Whether the file is there and differs, so that the build's line numbers may point elsewhere in it.</summary>
    public bool HasChanged => Problem == Changed;

    /// <summary>The text of a line, or an empty string.</summary>
    public string this[int line] => line > 0 && line <= Lines.Length ? Lines[line - 1] : "";

    public static SourceText Of(SourceData source)
    {
        if (source.Sha256.Length == 0)
            return new([], "has no SHA-256 checksum in the PDB, so it may have changed");

        try
        {
            using FileStream? file = Candidates(source.File).Select(Open).FirstOrDefault(found => found is not null);
            return file is null ? new([], "is not on this machine")
                : BoundedFile.ReadBytes(file, MaxBytes) is not { } bytes ? new([], Invariant($"is larger than {MaxBytes >> 20} MiB"))
                : Convert.ToHexString(Sha256.Of(bytes)) != source.Sha256 ? new([], Changed)

                // These are the line ends of C#. ReplaceLineEndings would also break at a form feed.
                : new(BoundedFile.Decode(bytes).Split(["\r\n", "\r", "\n", "\u0085", "\u2028", "\u2029"], StringSplitOptions.None), null);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return new([], "cannot be read");
        }
    }

    /// <summary>A deterministic build records /_/ for the repository's root, which is sought from the current folder upwards.</summary>
    private static IEnumerable<string> Candidates(string path)
    {
        const string MappedRoot = "/_/";
        yield return path;
        string? folder = path.StartsWith(MappedRoot, StringComparison.Ordinal) ? Environment.CurrentDirectory : null;
        for (; folder is not null; folder = Path.GetDirectoryName(folder))
            yield return Path.Join(folder, path[MappedRoot.Length..]);
    }

    // A saved profile may name any path, so network shares, pipes and devices are not opened.
    private static FileStream? Open(string path) =>
        path is ['\\' or '/', '\\' or '/', ..] || !File.Exists(path) ? null
        : OperatingSystem.IsLinux() ? CodeBytes.OpenRegularFile(path)
        : new FileInfo(path).Length > 0 ? File.OpenRead(path)
        : null;
}
