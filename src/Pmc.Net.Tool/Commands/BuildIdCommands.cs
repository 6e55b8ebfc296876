using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary>The commands that let a recording be named after its binaries have changed, or on another machine.</summary>
internal static class BuildIdCommands
{
    private static readonly Flag
        WithHits = new("-H --with-hits", "List only the binaries that are in a sample"),
        Add = new("-a --add -u --update FILES", "Copy these binaries to the cache"),
        Remove = new("-r --remove FILES", "Remove the builds that are at these paths now"),
        Purge = new("-p --purge FILES", "Remove every build that came from these paths"),
        PurgeAll = new("-P --purge-all", "Remove every build"),
        Missing = new("-M --missing FILE", "List the binaries of this recording that the cache lacks"),
        Listing = new("-l --list", "List what the cache holds");

    public static Verb List { get; } = new(
        "buildid-list", "List the build ids of the binaries in perf.data.", null, [Files.Input, WithHits], ["pmc buildid-list -H"],
        arguments => Print(PerfData.ListBinaries(Files.InputOf(arguments), arguments.Has(WithHits))));

    public static Verb Cache { get; } = new(
        "buildid-cache",
        "Manage perf's cache of binaries, which is ~/.debug or the folder that PERF_BUILDID_DIR names.",
        null,
        [Add, Remove, Purge, PurgeAll, Missing, Listing],
        ["pmc buildid-cache --add ./libfast.so", "pmc buildid-cache --list"],
        Manage);

    public static Verb Archive { get; } = new(
        "archive",
        "Pack the binaries and perf maps of a recording, so that it can be named on another machine.",
        new Operands("recording", $"{Files.PerfData} by default"),
        [],
        ["pmc archive perf.data"],
        Pack);

    private static int Print(IEnumerable<BinaryId> binaries)
    {
        foreach (BinaryId binary in binaries)
            Outlet.Standard.Write($"{binary.BuildId,-40} {Text.Printable(binary.Path)}\n");
        Outlet.Standard.Flush();
        return 0;
    }

    private static int Manage(Arguments arguments)
    {
        if (arguments.Settings.Count == 0)
            throw new UsageException("Say what to do, such as --add FILE or --list.");

        BuildIdCache cache = BuildIdCache.Default;
        IEnumerable<string> Paths(Flag flag) => arguments.All(flag).SelectMany(list => list.Split(','));
        string[] absent =
            [.. Paths(Remove).Where(path => !cache.Remove(path)), .. Paths(Purge).Where(path => cache.Purge(path).Count == 0)];
        Outlet.Warn(Cache.Name, absent.Select(path => $"{path} was not in the cache."));
        if (arguments.Has(PurgeAll))
            cache.Purge(null);
        foreach (string path in Paths(Add))
            cache.Add(path);
        if (arguments.Text(Missing) is { } recording)
        {
            Print(PerfData.ListBinaries(Files.RequireReadable(recording))
                .ExceptBy(cache.List().Select(held => held.BuildId), binary => binary.BuildId));
        }

        return Print(arguments.Has(Listing) ? cache.List() : []);
    }

    private static int Pack(Arguments arguments)
    {
        string path = Files.RequireReadable(arguments.Operands switch
        {
            [] => Files.PerfData,
            [not "-" and var only] => only,
            _ => throw new UsageException("Give one recording, as a file."),
        });

        // The archive has the kernel's addresses, and appears under its name only once it is whole.
        string archive = Files.RequireWritable(path + ".tar.gz"), partial = Invariant($"{archive}.{Environment.ProcessId}.tmp");
        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write };
        if (!OperatingSystem.IsWindows())
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        IReadOnlyList<BinaryId> missing;
        try
        {
            using (var file = new FileStream(partial, options))
                missing = PerfData.WriteArchive(path, file);
            File.Move(partial, archive, overwrite: true);
        }
        finally
        {
            File.Delete(partial);
        }

        Outlet.Warn(Archive.Name, missing.Select(binary => $"{binary.Path} is left out: no file here has its build id, {binary.BuildId}."));
        Outlet.Warn($"pmc archive: On the other machine, run: mkdir -p ~/.debug && tar xf {Path.GetFileName(archive)} -C ~/.debug");
        return 0;
    }
}
