namespace PmcNet.Machines;

/// <summary>The <c>events</c> folder of tracefs. Nothing is kept: modules and probes add tracepoints at any time.</summary>
internal sealed class Tracepoints
{
    private readonly string _folder;

    private Tracepoints(string folder, string[] subsystems) => (_folder, Subsystems) = (folder, subsystems);

    public string[] Subsystems { get; }

    /// <summary>Null if tracefs is not mounted or may not be read.</summary>
    public static Tracepoints? Open(Machine machine)
    {
        foreach (string mount in MountPoints(machine))
        {
            if (Sysfs.ListOrThrow(mount + "/events") is { Length: > 0 } names)
                return new Tracepoints(mount + "/events", names);
        }

        return null;
    }

    /// <summary>The tracepoints, as <c>subsystem:name</c>, that two names or globs select.</summary>
    public IEnumerable<string> Find(string subsystem, string name) =>
        from folder in Select(Subsystems, subsystem)
        from tracepoint in Select(Sysfs.ListOrThrow($"{_folder}/{folder}"), name)
        where File.Exists($"{_folder}/{folder}/{tracepoint}/id")
        select $"{folder}:{tracepoint}";

    /// <summary>The number of a tracepoint that <see cref="Find"/> gave, or null if it may not be read.</summary>
    public ulong? ReadId(string tracepoint) =>
        Numbers.TryParse(Sysfs.ReadOrThrow($"{_folder}/{tracepoint.Replace(':', '/')}/id"), out ulong id) ? id : null;

    /// <summary>A file of the folder, such as <c>sched/sched_switch/format</c>. It is empty if it may not be read.</summary>
    public string ReadFile(string path) => Sysfs.ReadOrThrow($"{_folder}/{path}") is { } text ? text + "\n" : "";

    private static string[] Select(string[] names, string pattern) =>
        Glob.IsPattern(pattern) ? Array.FindAll(names, name => Glob.Matches(pattern, name))
        : Spelling.Find(names, pattern) is { } one ? [one]
        : [];

    private static IEnumerable<string> MountPoints(Machine machine)
    {
        if (machine.Root is null)
            yield break;

        yield return machine.Root + "/kernel/tracing";
        yield return machine.Root + "/kernel/debug/tracing";
        foreach (string line in (machine.IsLive ? Sysfs.ReadOrThrow("/proc/self/mounts") : null)?.Split('\n') ?? [])
        {
            if (line.Split(' ') is [_, var mount, "tracefs", ..])
                yield return mount.Replace(@"\040", " ", StringComparison.Ordinal);
        }
    }
}
