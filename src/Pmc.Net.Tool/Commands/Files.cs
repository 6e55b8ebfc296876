namespace PmcNet.Tool.Commands;

/// <summary>The files that commands read and write.</summary>
internal static class Files
{
    public const string Profile = "pmc.profile", PerfData = "perf.data", EarlierSuffix = ".old";

    public static readonly Flag
        Input = new("-i --input FILE", $"The recording; {PerfData} by default, and - is standard input"),
        Output = new("-o --output FILE", $"Where to save it; {PerfData} by default. One that is there gets the suffix {EarlierSuffix}");

    /// <summary>Our own kind of file, or else perf's if there is only that.</summary>
    public static string FindProfile()
    {
        if (!File.Exists(PerfData))
            return Profile;
        if (File.Exists(Profile) && File.GetLastWriteTimeUtc(PerfData) > File.GetLastWriteTimeUtc(Profile))
            Outlet.Warn($"pmc: This is {Profile}. {PerfData} is newer, and is read only if it is named.");
        return File.Exists(Profile) ? Profile : PerfData;
    }

    public static string InputOf(Arguments arguments) => RequireReadable(arguments.Text(Input) ?? PerfData);

    public static string OutputOf(Arguments arguments) => RequireWritable(arguments.Text(Output) ?? PerfData);

    public static string RequireReadable(string path) => path == "-" ? "/dev/stdin"
        : Path.Exists(path) ? path
        : throw new FileNotFoundException($"There is no profile '{path}'. 'pmc record' makes one.");

    /// <summary>Finds out before the recording, and not after it, that it could not be kept.</summary>
    public static string RequireWritable(string path)
    {
        // Saving replaces the file, which must not happen to a device.
        if (path is "" or "-" || Directory.Exists(path) || Path.GetDirectoryName(Path.GetFullPath(path)) is "/dev" or "/dev/fd"
            || Posix.IsPipe(path))
        {
            throw new UsageException($"'{path}' is not the name of an ordinary file.");
        }

        try
        {
            File.Create(Invariant($"{path}.{Environment.ProcessId}.tmp"), 1, FileOptions.DeleteOnClose).Dispose();
            return path;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new IOException(
                $"'{path}' cannot be written: {(e is DirectoryNotFoundException ? "its folder does not exist." : e.Message)}", e);
        }
    }

    /// <summary>Begins a new file. An earlier one gets the suffix, unless the new one cannot be begun.</summary>
    public static T Replace<T>(string path, Func<T> begin)
    {
        if (!File.Exists(path))
            return begin();

        string aside = Invariant($"{path}.{Environment.ProcessId}.tmp");
        File.Move(path, aside, overwrite: true);
        bool hasBegun = false;
        try
        {
            T begun = begin();
            hasBegun = true;
            return begun;
        }
        finally
        {
            File.Move(aside, hasBegun ? path + EarlierSuffix : path, overwrite: true);
        }
    }

    /// <summary>Writes to the file that the flag names, if it was given.</summary>
    public static void Export(Arguments arguments, Flag flag, Action<TextWriter> write)
    {
        if (arguments.Text(flag) is { } path)
            Write(path, write);
    }

    public static void Write(string path, Action<TextWriter> write)
    {
        using Outlet file = Outlet.ToFile(path);
        write(file);
        file.Flush();
    }

    public static void RefuseToOverwrite(Arguments arguments, string profile, params Flag[] outputs)
    {
        if (outputs.Any(flag => arguments.Text(flag) is { Length: > 0 } file && Path.GetFullPath(file) == Path.GetFullPath(profile)))
            throw new UsageException($"That would overwrite the profile '{profile}'.");
    }
}
