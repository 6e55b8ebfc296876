using PmcNet.Machines;

namespace PmcNet.Testing.Scoping;

/// <summary>What <c>/proc</c> says of this process's children, and of its connections to itself.</summary>
internal static class Neighbours
{
    /// <summary>Watches for a child while an action runs. Returns its command line, or null if it was too brief to be seen.</summary>
    public static string? NameChildOf(Action run)
    {
        const int Attempts = 10, LongestName = 200;
        HashSet<int> before = ProcFiles.Children();
        string? own = CommandOf(Environment.ProcessId), name = null;
        bool isOver = false;
        var watcher = new Thread(() =>
        {
            // Until its exec, a child has this process's command line.
            while (!Volatile.Read(ref isOver) && name is null)
                name = ProcFiles.Children().Except(before).Select(CommandOf).FirstOrDefault(line => line is { Length: > 0 } && line != own);
        });
        watcher.UnsafeStart();
        try
        {
            for (int attempt = 0; attempt < Attempts && watcher.IsAlive; attempt++)
                run();
        }
        finally
        {
            Volatile.Write(ref isOver, true);
            watcher.Join();
        }

        return name?.Length > LongestName ? name[..LongestName] + "..." : name;
    }

    /// <summary>The address of a server within this process to which it has a connection, or null.</summary>
    /// <param name="connects">The action makes a new connection in each call.</param>
    public static string? FindOwnServer(bool connects)
    {
        HashSet<string> sockets = ProcFiles.SocketInodes();
        string[][] Table(string name, int inode) =>
        [
            .. (Sysfs.Read("/proc/self/net/" + name) ?? "").Split('\n')
                .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
                .Where(row => row.Length > inode && sockets.Contains(row[inode])),
        ];

        // The two ends may be in different tables, as IPv4 and as IPv6, so they are matched by their ports.
        const int Local = 1, Remote = 2, Inode = 9, UnixState = 5, UnixInode = 6, UnixPath = 7;
        (int Local, int Remote)[] ends =
            [.. Table("tcp", Inode).Concat(Table("tcp6", Inode)).Select(row => (PortOf(row[Local]), PortOf(row[Remote])))];
        foreach (var (local, remote) in ends)
        {
            // A client that closes each connection leaves only the listener to be seen.
            if (remote == 0 && (Array.Exists(ends, other => other.Remote == local) || connects))
                return FormattableString.Invariant($"port {local}");
        }

        // The accepted end of a Unix socket has the listener's path.
        return Table("unix", UnixInode).FirstOrDefault(row => row.Length > UnixPath && row[UnixState] == "03"
            && !row[UnixPath].Contains("dotnet-diagnostic-", StringComparison.Ordinal))?[UnixPath];
    }

    private static int PortOf(string address) => Convert.ToInt32(address[(address.LastIndexOf(':') + 1)..], 16);

    private static string? CommandOf(int process) =>
        Sysfs.Read(FormattableString.Invariant($"/proc/{process}/cmdline"))?.Replace('\0', ' ').Trim();
}
