using PmcNet.Profiling.PerfFiles;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling;

/// <summary>One build of a program, a library or the kernel.</summary>
/// <param name="BuildId">In hexadecimal.</param>
/// <param name="Path">Where it was, or a name such as <c>[kernel.kallsyms]</c>.</param>
public sealed record BinaryId(string BuildId, string Path);

/// <summary>Copies of binaries by their build ids, in perf's layout, so that a recording can be named after they have changed.</summary>
/// <param name="directory">The cache's folder, which need not exist yet.</param>
public sealed class BuildIdCache(string directory)
{
    internal const string Links = ".build-id", ElfName = "elf", DebugName = "debug", VdsoName = "vdso", KernelName = "kallsyms";

    /// <summary>perf's: the folder that <c>PERF_BUILDID_DIR</c> names, or <c>~/.debug</c>.</summary>
    public static BuildIdCache Default => new(Environment.GetEnvironmentVariable("PERF_BUILDID_DIR") is [_, ..] set ? set
        : Path.Join(
            Environment.GetFolderPath(Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify), ".debug"));

    /// <summary>The cache's folder.</summary>
    public string Directory { get; } = Path.TrimEndingDirectorySeparator(Path.GetFullPath(directory));

    /// <summary>Copies a binary, with its debug symbols if they are installed. An earlier copy of that build is replaced.</summary>
    /// <exception cref="InvalidDataException">It is not a 64-bit ELF file with a build id.</exception>
    public BinaryId Add(string path)
    {
        BinaryId binary = Identify(path);
        Store(binary, ContentsOf(binary));
        return binary;
    }

    /// <summary>
    /// Copies each of these binaries that it lacks and that this machine has, and returns those that it then still lacks.
    /// </summary>
    public IReadOnlyList<BinaryId> AddAll(IEnumerable<BinaryId> binaries)
    {
        ArgumentNullException.ThrowIfNull(binaries);
        return [.. binaries.Where(binary => FilesOf(binary.BuildId).Count == 0 && !Store(binary, ContentsOf(binary)))];
    }

    /// <summary>Removes the copy of the build that is at this path now. Returns whether there was one.</summary>
    /// <inheritdoc cref="Add" path="/exception"/>
    public bool Remove(string path) => Delete(Identify(path).BuildId);

    /// <summary>Removes every build that was copied from this path, or with null all builds, and returns them.</summary>
    public IReadOnlyList<BinaryId> Purge(string? path) =>
        [.. List().Where(binary => (path is null || binary.Path == RealPath(path)) && Delete(binary.BuildId))];

    /// <summary>What it holds, in order of the paths.</summary>
    public IReadOnlyList<BinaryId> List() =>
    [
        .. from folder in Machines.Sysfs.List(Path.Join(Directory, Links))
           from rest in Machines.Sysfs.List(Path.Join(Directory, Links, folder))
           let entry = EntryOf(folder + rest)
           where entry is not null
           let path = Path.GetDirectoryName(entry)![Directory.Length..]
           orderby path
           select new BinaryId(folder + rest, path is ['/', '[', ..] ? path[1..] : path),
    ];

    /// <summary>Where a build's link lies, within a cache.</summary>
    internal static string LinkOf(string id) => $"{Links}/{id[..2]}/{id[2..]}";

    /// <summary>Where its files lie. The path may come from a recording, so it cannot lead outside.</summary>
    internal static string FolderOf(BinaryId binary) =>
        string.Join('/', binary.Path.Split('/', '\\').Where(step => step is not ("" or "." or ".." or Links)).Append(binary.BuildId));

    /// <summary>
    /// The files that a cache would hold of a binary, by their names there. Empty if this machine does not have that build.
    /// </summary>
    internal static Dictionary<string, Func<Stream>> ContentsOf(BinaryId binary)
    {
        (string id, string path) = binary;
        if (path == PerfFormat.KernelName && BuildIds.Match(id, BuildIds.OfKernel) && KernelSymbols.FindImage() is not null)
            return new() { [KernelName] = () => new MemoryStream(ReadKernelSymbols()) };
        if (path == Mapping.Vdso && CodeBytes.OwnVdso() is { } image && BuildIds.Match(id, BuildIds.OfImage(image)))
            return new() { [VdsoName] = () => new MemoryStream(image) };
        if (!path.StartsWith('/') || !BuildIds.Match(id, BuildIds.OfFile(path)))
            return [];

        Dictionary<string, Func<Stream>> files = new() { [ElfName] = () => File.OpenRead(path) };
        if (ElfFile.FindDebugFile(BuildIds.OfFile(path), path, ProcessRoot.Own) is { } debug)
            files[DebugName] = () => File.OpenRead(debug);
        return files;
    }

    /// <summary>The same of what this cache holds.</summary>
    internal Dictionary<string, Func<Stream>> FilesOf(string id) => EntryOf(id) is not { } entry ? []
        : new[] { ElfName, DebugName, VdsoName, KernelName }.Where(name => File.Exists(Path.Join(entry, name)))
            .ToDictionary(name => name, name => (Func<Stream>)(() => File.OpenRead(Path.Join(entry, name))));

    /// <summary>perf keeps hard links, which change with the original, so the id is checked again.</summary>
    internal string? FindBinary(string id) => EntryOf(id) is not { } entry ? null
        : Array.Find([Path.Join(entry, ElfName), Path.Join(entry, VdsoName), entry], copy => BuildIds.Match(id, BuildIds.OfFile(copy)));

    internal string? FindKernel(string id) =>
        EntryOf(id) is { } entry && Path.Join(entry, KernelName) is var copy && File.Exists(copy) ? copy : null;

    private static byte[] ReadKernelSymbols() => Interop.BoundedFile.ReadBytes(KernelSymbols.LivePath, KernelSymbols.MaxBytes) ?? [];

    private static string RealPath(string path) =>
        Path.GetFullPath(path) is var full && File.Exists(full) ? File.ResolveLinkTarget(full, returnFinalTarget: true)?.FullName ?? full
            : full;

    private static BinaryId Identify(string path) =>
        !File.Exists(path) ? throw new FileNotFoundException($"There is no file '{path}'.", path)
        : BuildIds.OfFile(path) is { Length: > 2 } id ? new BinaryId(id, RealPath(path))
        : throw new InvalidDataException($"{path} is not a 64-bit ELF file with a build id.");

    /// <summary>Where a build's link leads. Null if there is none, or if it leads anywhere but to an entry of this cache.</summary>
    private string? EntryOf(string id)
    {
        string? link = id.Length > 2 && id.All(char.IsAsciiHexDigit) ? Path.Join(Directory, LinkOf(id)) : null;
        string? entry = link is not null && ProcessRoots.LinkTarget(link) is { } target
            ? Path.GetFullPath(target, Path.GetDirectoryName(link)!)
            : null;
        return entry?.StartsWith(Directory + '/', StringComparison.Ordinal) == true && Path.GetFileName(entry) == id && Path.Exists(entry)
            ? entry
            : null;
    }

    private bool Store(BinaryId binary, Dictionary<string, Func<Stream>> files)
    {
        if (files.Count == 0 || binary.BuildId.Length <= 2 || OperatingSystem.IsWindows())
            return false;

        // The kernel's addresses are a secret from other users.
        const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;
        (string folder, string link) = (Path.Join(Directory, FolderOf(binary)), Path.Join(Directory, LinkOf(binary.BuildId)));
        System.IO.Directory.CreateDirectory(folder, OwnerOnly);
        foreach (var (name, open) in files)
        {
            using Stream source = open();
            ReplacedFile.Write(Path.Join(folder, name), source.CopyTo);
        }

        System.IO.Directory.CreateDirectory(Path.GetDirectoryName(link)!);
        File.Delete(link);
        File.CreateSymbolicLink(link, "../../" + FolderOf(binary));
        return true;
    }

    private bool Delete(string id)
    {
        if (EntryOf(id) is not { } entry)
            return false;

        File.Delete(Path.Join(Directory, LinkOf(id)));
        if (File.Exists(entry))
            File.Delete(entry);
        else
            System.IO.Directory.Delete(entry, recursive: true);
        return true;
    }
}
