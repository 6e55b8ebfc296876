using System.Globalization;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>The text file in which perf looks up a process's generated code. A line is an address, a size and a name.</summary>
internal static class PerfMap
{
    public const int MaxBytes = 256 << 20;

    /// <summary>The only place where perf looks.</summary>
    public static string PathOf(int processId) => Invariant($"/tmp/perf-{processId}.map");

    /// <summary>Looks beside the recording, where perf does, and where an archive unpacks it. Null if there is none.</summary>
    public static string? Find(int processId, string recording, BuildIdCache cache) => Array.Find(
        [
            Path.Join(Path.GetDirectoryName(recording), Path.GetFileName(PathOf(processId))), PathOf(processId),
            Path.Join(cache.Directory, PathOf(processId)),
        ],
        File.Exists);

    /// <summary>Empty if the file cannot be read or is too large.</summary>
    public static List<Symbol> Read(string path)
    {
        try
        {
            using FileStream? file = CodeBytes.OpenRegularFile(path);
            return file is not null && BoundedFile.ReadBytes(file, MaxBytes) is { } bytes ? Parse(BoundedFile.Decode(bytes)) : [];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    /// <summary>Lines of any other form are passed over, as perf does.</summary>
    public static List<Symbol> Parse(string text)
    {
        static bool TryHex(string word, out ulong number) => ulong.TryParse(
            word.AsSpan(word.StartsWith("0x", StringComparison.OrdinalIgnoreCase) ? 2 : 0), NumberStyles.AllowHexSpecifier,
            CultureInfo.InvariantCulture, out number);

        List<Symbol> symbols = [];
        foreach (string line in text.Split('\n'))
        {
            string[] words = line.Split([' ', '\t'], 3, StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
            if (words is [var from, var size, var name]
                && TryHex(from, out ulong start) && TryHex(size, out ulong length) && start > 0 && length is > 0 and <= int.MaxValue)
            {
                symbols.Add(new Symbol(start, length, () => new FrameData(name, "", FrameKind.Managed)));
            }
        }

        return symbols;
    }

    public static void Write(MethodList methods, Stream destination)
    {
        using var text = new StreamWriter(destination, leaveOpen: true) { NewLine = "\n" };
        foreach (Symbol method in methods.Table.Items)
            text.WriteLine(Invariant($"{method.Start:x} {method.Length:x} {TextReport.Printable(method.Describe().Name)}"));
    }

    /// <summary>Writes the map for perf, and returns its path.</summary>
    /// <exception cref="IOException">It cannot be written, or the runtime is writing its own.</exception>
    /// <exception cref="UnauthorizedAccessException">Another user has a file of that name.</exception>
    public static string Publish(int processId, MethodList methods)
    {
        string path = PathOf(processId), descriptors = Invariant($"/proc/{processId}/fd");
        if (File.Exists(path) && Machines.Sysfs.List(descriptors).Any(each => ProcessRoots.LinkTarget($"{descriptors}/{each}") == path))
            throw new IOException("The process is writing that file itself.");

        // Anyone may have put a link of that name in /tmp, and renaming replaces a link without following it.
        ReplacedFile.Write(path, file => Write(methods, file));
        return path;
    }
}
