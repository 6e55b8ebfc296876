using PmcNet.Counting;
using PmcNet.Machines;

namespace PmcNet;

/// <summary>Something to count other than the caller's own work. Set it as <see cref="CountOptions.Target"/>.</summary>
/// <example><c>Pmc.StartCount("task-clock", new CountOptions { Target = CountTarget.Processes(1234) })</c></example>
public sealed record CountTarget
{
    private CountTarget(TargetKind kind) => Kind = kind;

    /// <summary>Every CPU that is online, whatever runs on it.</summary>
    public static CountTarget WholeSystem { get; } = new(TargetKind.Cpus);

    /// <summary>
    /// Also count the threads and processes that the target starts while it is counted. The default is true; false is perf's
    /// <c>--no-inherit</c>. It is ignored for CPUs and cgroups.
    /// </summary>
    public bool Inherit { get; init; } = true;

    /// <summary>What <see cref="CountScope.Process"/> stands for.</summary>
    internal static CountTarget OwnProcess { get; } = new(TargetKind.OwnProcess);

    internal TargetKind Kind { get; }

    /// <summary>Process, thread or CPU ids, ascending. An empty list of CPUs means all CPUs.</summary>
    internal IReadOnlyList<int> Ids { get; private init; } = [];

    internal IReadOnlyList<string> CgroupNames { get; private init; } = [];

    internal LaunchedCommand? Launched { get; private init; }

    internal bool IsWholeSystem => Kind == TargetKind.Cpus && Ids.Count == 0;

    internal bool FollowsThreads => Kind is not (TargetKind.Cpus or TargetKind.Cgroups);

    /// <summary>All threads of these processes.</summary>
    /// <exception cref="ArgumentException">There is no id, or one is not positive.</exception>
    public static CountTarget Processes(params int[] ids) => new(TargetKind.Processes) { Ids = IdList.Sorted(ids, least: 1, nameof(ids)) };

    /// <summary>These threads, by the kernel's ids, of this or any other process.</summary>
    /// <exception cref="ArgumentException">There is no id, or one is not positive.</exception>
    public static CountTarget Threads(params int[] ids) => new(TargetKind.Threads) { Ids = IdList.Sorted(ids, least: 1, nameof(ids)) };

    /// <summary>Whatever runs on these CPUs.</summary>
    /// <exception cref="ArgumentException">There is no CPU, or one is negative.</exception>
    public static CountTarget Cpus(params int[] cpus) => new(TargetKind.Cpus) { Ids = IdList.Sorted(cpus, least: 0, nameof(cpus)) };

    /// <summary>Whatever runs in these cgroups and those below them.</summary>
    /// <param name="names">Each is a cgroup's directory, or its path below the root of the hierarchy.</param>
    /// <exception cref="ArgumentException">There is no name, or one is empty.</exception>
    public static CountTarget Cgroups(params string[] names)
    {
        ArgumentNullException.ThrowIfNull(names);
        return names.Length == 0 || names.Any(name => string.IsNullOrEmpty(name) || name.Contains('\0'))
            ? throw new ArgumentException("Name at least one cgroup, and no empty one. The root is '/'.", nameof(names))
            : new CountTarget(TargetKind.Cgroups) { CgroupNames = [.. names.Distinct()] };
    }

    /// <summary>
    /// Lists the names that <see cref="Cgroups"/> accepts: <c>/</c> for the root, then the paths below it. Empty if no cgroup hierarchy is
    /// mounted.
    /// </summary>
    public static IReadOnlyList<string> ListCgroups()
    {
        if (!OperatingSystem.IsLinux() || ProcFiles.CgroupRoot() is not { } root || !Directory.Exists(root))
            return [];

        var everywhere = new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };
        return
        [
            "/",
            .. Directory.EnumerateDirectories(root, "*", everywhere).Select(path => Path.GetRelativePath(root, path))
            .Order(StringComparer.Ordinal),
        ];
    }

    /// <summary>A command, from its exec if counting begins before <see cref="LaunchedCommand.Start"/>.</summary>
    public static CountTarget Command(LaunchedCommand command)
    {
        ArgumentNullException.ThrowIfNull(command);
        return new CountTarget(TargetKind.Command) { Launched = command };
    }

    /// <summary>Reads a list of CPUs as perf and sysfs write it: <c>0-3,8</c>.</summary>
    /// <exception cref="FormatException">The text is not a list of CPUs.</exception>
    public static int[] ParseCpus(string list)
    {
        ArgumentNullException.ThrowIfNull(list);
        const int MaxLength = 4096;
        return list.Length <= MaxLength && Sysfs.ParseCpuList(list) is [_, ..] cpus
            ? [.. cpus.Distinct().Order()]
            : throw new FormatException($"'{list[..Math.Min(list.Length, 80)]}' is not a list of CPUs such as 0-3,8.");
    }

    /// <summary>The same cgroups, or the system, on these CPUs only.</summary>
    /// <exception cref="InvalidOperationException">The target is a process, a thread or a command.</exception>
    public CountTarget OnCpus(params int[] cpus) => FollowsThreads
        ? throw new InvalidOperationException("Threads are counted wherever they run. Only cgroups and the system can be narrowed to CPUs.")
        : this with { Ids = IdList.Sorted(cpus, least: 0, nameof(cpus)) };

    /// <summary>Whether both targets have the same kind, members and options.</summary>
    public bool Equals(CountTarget? other) =>
        other is not null && (Kind, Inherit, Launched) == (other.Kind, other.Inherit, other.Launched)
        && Ids.SequenceEqual(other.Ids) && CgroupNames.SequenceEqual(other.CgroupNames);

    /// <inheritdoc/>
    public override int GetHashCode() => HashCode.Combine(Kind, Inherit, Launched, Ids.Count > 0 ? Ids[0] : 0);

    /// <summary>Says what is counted, such as <c>process 1234</c>.</summary>
    public override string ToString() => Kind switch
    {
        TargetKind.OwnProcess => "this process",
        TargetKind.Processes => $"process {string.Join(',', Ids)}",
        TargetKind.Threads => $"thread {string.Join(',', Ids)}",
        TargetKind.Cpus => Ids.Count == 0 ? "the whole system" : $"CPU {string.Join(',', Ids)}",
        TargetKind.Cgroups => $"cgroup {string.Join(',', CgroupNames)}",
        _ => Launched!.ToString(),
    };
}

internal enum TargetKind
{
    OwnProcess,
    Processes,
    Threads,
    Cpus,
    Cgroups,
    Command,
}
