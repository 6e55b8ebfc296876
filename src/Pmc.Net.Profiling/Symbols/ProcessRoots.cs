using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>A process's root directory. In a container or a chroot, its paths name other files than they do for us.</summary>
/// <param name="Prefix">A path of ours that leads to that directory. It is empty for our own root.</param>
/// <param name="Chroot">The directory that the process is confined to, with which /proc/PID/maps begins its paths.</param>
internal sealed record ProcessRoot(string Prefix, string Chroot)
{
    public static ProcessRoot Own { get; } = new("", "/");

    /// <summary>Our path to a file that the process has mapped.</summary>
    public string Locate(string path) => Prefix + (path.StartsWith(Chroot + "/", StringComparison.Ordinal) ? path[Chroot.Length..] : path);
}

/// <summary>Keeps the roots of profiled processes open, so that their libraries can still be read after they have exited.</summary>
internal sealed class ProcessRoots : IDisposable
{
    private const int MaxHeldRoots = 32;

    private readonly Dictionary<(string Namespace, string Root), ProcessRoot> _roots = [];
    private readonly List<DescriptorHandle> _held = [];

    public ProcessRoots()
    {
        if (IdentityOf("/proc/self") is { } own)
            _roots[own] = ProcessRoot.Own;
    }

    /// <summary>Opens a path without reading it. The handle is invalid on failure.</summary>
    public static DescriptorHandle Hold(string path)
    {
        const int PathOnly = 0x200000;
        return new DescriptorHandle(Libc.open(path, PathOnly | Libc.O_CLOEXEC, 0));
    }

    public static string PathOf(DescriptorHandle held) => Invariant($"/proc/self/fd/{held.Number}");

    /// <summary>The target of a symbolic link. Null if the path is no link or cannot be read.</summary>
    public static string? LinkTarget(string path)
    {
        try
        {
            return new FileInfo(path).LinkTarget;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    /// <summary>Null if the process has ended or is another user's.</summary>
    public ProcessRoot? Of(int processId)
    {
        string process = Invariant($"/proc/{processId}");
        if (processId == Environment.ProcessId)
            return ProcessRoot.Own;
        if (IdentityOf(process) is not { } identity)
            return null;
        if (_roots.TryGetValue(identity, out ProcessRoot? known))
            return known;

        if (_roots.Count <= MaxHeldRoots)
        {
            // Holding the namespace keeps its mounts in place, and keeps its number from going to another namespace.
            DescriptorHandle mounts = Hold(process + "/ns/mnt"), root = Hold(process + "/root");
            if (!mounts.IsInvalid && !root.IsInvalid)
            {
                _held.AddRange([mounts, root]);
                return _roots[identity] = new ProcessRoot(PathOf(root), identity.Root);
            }

            mounts.Dispose();
            root.Dispose();
        }

        return new ProcessRoot(process + "/root", identity.Root);
    }

    public void Dispose() => _held.ForEach(handle => handle.Dispose());

    private static (string Namespace, string Root)? IdentityOf(string process) =>
        (LinkTarget(process + "/ns/mnt"), LinkTarget(process + "/root")) is ({ } mounts, { } root) ? (mounts, root) : null;
}
