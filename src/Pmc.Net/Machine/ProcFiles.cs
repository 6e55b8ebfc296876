using System.Globalization;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Machines;

/// <summary>What <c>/proc</c> says of processes and threads, any of which may end at any moment.</summary>
internal static class ProcFiles
{
    /// <summary>The descriptors that are always left to the runtime, which may crash when it cannot open a file.</summary>
    public const int SpareDescriptors = 32;

    private const long NanosecondsPerTick = 10_000_000;

    /// <summary>The ids of a process's threads. Empty if they cannot be listed.</summary>
    public static HashSet<int> ThreadsOf(int process) => Numbered(Invariant($"/proc/{process}/task"));

    public static string? ThreadName(int thread) => ThreadFile(thread, "comm");

    /// <summary>The value of a line of a thread's status, such as <c>State</c>.</summary>
    public static string? StatusField(int thread, string name) => ThreadFile(thread, "status")?.Split('\n')
        .FirstOrDefault(line => line.StartsWith(name + ":", StringComparison.Ordinal))?[(name.Length + 1)..].Trim();

    /// <summary>The system call in which a thread is blocked, with its registers; or the one word <c>running</c>.</summary>
    public static string[]? SystemCallOf(int thread) => ThreadFile(thread, "syscall")?.Split(' ');

    public static bool Exists(int thread) => Directory.Exists(Invariant($"/proc/{thread}"));

    public static HashSet<int> AllProcesses() => Numbered("/proc");

    public static int? ProcessOf(int thread)
    {
        const string Label = "Tgid:";
        string? line =
            Sysfs.Read(Invariant($"/proc/{thread}/status"))?.Split('\n').FirstOrDefault(l => l.StartsWith(Label, StringComparison.Ordinal));
        return line is null ? null : (int)Number(line[Label.Length..].Trim());
    }

    /// <summary>The mount point of the perf_event controller: a version 1 hierarchy if one has claimed it, else the unified one.</summary>
    public static string? CgroupRoot()
    {
        string[][] mounts = [.. (Sysfs.Read("/proc/self/mounts") ?? "").Split('\n').Select(line => line.Split(' '))];
        string[]? mount = Array.Find(mounts, m => m is [_, _, "cgroup", var options, ..] && options.Split(',').Contains("perf_event"))
            ?? Array.Find(mounts, m => m is [_, _, "cgroup2", ..]);
        return mount?[1].Replace("\\040", " ", StringComparison.Ordinal);
    }

    /// <summary>Whether a thread of this process is on a CPU or waits for one.</summary>
    public static bool IsRunnable(int thread) => StatFields(Invariant($"/proc/self/task/{thread}/stat")) is ["R", ..];

    /// <summary>The nanoseconds for which a thread of this process has surely existed. The kernel gives its start in ticks.</summary>
    public static long LeastAge(int thread)
    {
        const int StartTime = 19;
        long now = Number(Sysfs.Read("/proc/uptime")?.Split(' ')[0].Replace(".", "", StringComparison.Ordinal) ?? "");
        return StatFields(Invariant($"/proc/self/task/{thread}/stat")) is { Length: > StartTime } fields && now > 0
            ? (now - Number(fields[StartTime]) - 1) * NanosecondsPerTick
            : long.MaxValue;
    }

    /// <summary>The user and system time of a thread, or of a process and the children that it has reaped.</summary>
    public static (long User, long System)? Times(int id, bool ofThread, bool withChildren)
    {
        const int User = 11, System = 12, ChildrenUser = 13, ChildrenSystem = 14;
        if (StatFields(ofThread ? Invariant($"/proc/{id}/task/{id}/stat") : Invariant($"/proc/{id}/stat")) is not
            { Length: > ChildrenSystem } fields)
        {
            return null;
        }

        long Time(int own, int children) => (Number(fields[own]) + (withChildren ? Number(fields[children]) : 0)) * NanosecondsPerTick;
        return (Time(User, ChildrenUser), Time(System, ChildrenSystem));
    }

    /// <summary>The child of one of our threads, which until its exec has that thread's name. 0 if there is none yet.</summary>
    public static int ChildOf(int thread)
    {
        const int Parent = 1;
        if (Sysfs.Read(Invariant($"/proc/self/task/{thread}/children")) is { } children)
            return (int)Number(children.Split(' ')[0]);

        string? name = ThreadName(thread);
        return AllProcesses().FirstOrDefault(id =>
            ThreadName(id) == name && StatFields(Invariant($"/proc/{id}/stat")) is { Length: > Parent } fields
                && Number(fields[Parent]) == Environment.ProcessId);
    }

    /// <summary>This process's children.</summary>
    public static HashSet<int> Children()
    {
        const int Parent = 1;
        return File.Exists("/proc/thread-self/children")
            ? [.. ThreadsOf(Environment.ProcessId).SelectMany(thread => (ThreadFile(thread, "children") ?? "").Split(' '))
                .Select(id => (int)Number(id)).Where(id => id > 0)]
            : [.. AllProcesses().Where(id =>
                StatFields(Invariant($"/proc/{id}/stat")) is { Length: > Parent } fields
                    && Number(fields[Parent]) == Environment.ProcessId)];
    }

    /// <summary>The inodes of this process's sockets, as the tables in <c>/proc/net</c> have them.</summary>
    public static HashSet<string> SocketInodes()
    {
        const string Start = "socket:[";
        HashSet<string> inodes = [];
        foreach (int descriptor in Numbered("/proc/self/fd"))
        {
            try
            {
                if (new FileInfo(Invariant($"/proc/self/fd/{descriptor}")).LinkTarget is { } target
                    && target.StartsWith(Start, StringComparison.Ordinal))
                {
                    inodes.Add(target[Start.Length..^1]);
                }
            }
            catch (IOException)
            {
                // It has been closed meanwhile.
            }
        }

        return inodes;
    }

    /// <summary>Why opening this many descriptors would leave too few for the runtime, or null.</summary>
    public static Reason? FindShortage(long needed, string purpose) =>
        needed > SpareDescriptors && Descriptors() is var (limit, free) && needed > free - SpareDescriptors
            ? Refusals.OfTooFewDescriptors(Invariant($"{purpose} takes {needed} file descriptors"), limit)
            : null;

    /// <summary>The soft limit on descriptors, and how many more may be opened.</summary>
    public static unsafe (long Limit, long Free) Descriptors()
    {
        long* limits = stackalloc long[2];
        if (Libc.getrlimit(Libc.RLIMIT_NOFILE, limits) != 0 || limits[0] < 0)
            return (long.MaxValue, long.MaxValue);
        long limit = limits[0];
        return (limit, limit - Numbered("/proc/self/fd").Count(descriptor => descriptor < limit));
    }

    /// <summary>Avoids the framework's file buffers, which would take megabytes for a thousand threads. It drops the line end.</summary>
    private static unsafe string? ThreadFile(int thread, string name)
    {
        const int MaxLength = 4096;
        byte* text = stackalloc byte[MaxLength];
        using var file =
            new DescriptorHandle(Libc.open(Invariant($"/proc/{thread}/task/{thread}/{name}"), Libc.O_RDONLY | Libc.O_CLOEXEC, 0));
        int length = file.IsInvalid ? 0 : (int)Libc.ReadWithoutBlocking(file.Number, text, MaxLength);
        return length > 0 ? System.Text.Encoding.UTF8.GetString(text, length - 1) : null;
    }

    /// <summary>The fields from the state on. The name before them may hold anything, brackets and spaces included.</summary>
    private static string[]? StatFields(string path) =>
        Sysfs.Read(path) is { } text ? text[(text.LastIndexOf(')') + 1)..].Split(' ', StringSplitOptions.RemoveEmptyEntries) : null;

    private static long Number(string text) =>
        long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out long number) ? number : 0;

    private static HashSet<int> Numbered(string folder)
    {
        try
        {
            // Skipping hidden entries would cost a stat of each.
            var all = new EnumerationOptions { AttributesToSkip = 0 };
            return [.. Directory.EnumerateFileSystemEntries(folder, "*", all)
                .Select(path => (int)Number(Path.GetFileName(path))).Where(id => id > 0)];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }
}
