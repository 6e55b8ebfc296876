using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Counting;

/// <summary>Resolves a target to the threads or CPUs to open events on. Dispose of it once the events are open.</summary>
internal sealed class AttachPoints : IDisposable
{
    private const int AttachAttempts = 12;

    private static readonly Reason Unsettled = Reason.Note(
        "Threads kept being born while the counters were attached, and some of those may be missing from the count. "
        + "Start at a quieter moment.");

    private static readonly Reason WithChildren = Reason.Note(
        "Child processes that were started meanwhile are included: leaving them out needs Linux 5.13.");

    private readonly CountingHost _host;
    private readonly CountTarget _target;
    private readonly List<Cgroup> _cgroups = [];
    private readonly int[] _cpus = [];
    private readonly PerfEventBits _inherit;

    /// <exception cref="PmcException">The target does not exist.</exception>
    public AttachPoints(CountingHost host, CountTarget target)
    {
        (_host, _target) = (host, target);
        if (!host.Kernel.IsSupported)
            return;

        if (target.FollowsThreads)
        {
            if (target.Ids.Count > 0 && target.Ids.FirstOrDefault(id => !ProcFiles.Exists(id)) is > 0 and int gone)
                throw Missing(Invariant($"There is no {(target.Kind == TargetKind.Threads ? "thread" : "process")} {gone}."));
            _inherit = target.Inherit ? PerfEventBits.Inherit : PerfEventBits.None;
            if (target.Kind == TargetKind.OwnProcess && CanInheritThreadsOnly(host.Kernel))
                _inherit |= PerfEventBits.InheritThread;
            else if (target.Kind == TargetKind.OwnProcess)
                Note = WithChildren;
            return;
        }

        _cpus = target.Ids.Count > 0 ? host.Machine.RequireOnline(target.Ids)
            : host.Machine.OnlineCpus is [_, ..] online ? online
            : throw Missing("The CPUs cannot be listed. Mount sysfs.");
        try
        {
            foreach (string name in target.CgroupNames)
                _cgroups.Add(new Cgroup(name, OpenCgroup(name)));
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>What the user should know about every value that comes from these points, or null.</summary>
    public Reason? Note { get; private set; }

    /// <summary>Where to test which groups fit. A sleeping thread accepts any group, so threads use the calling one.</summary>
    public PerfTarget Probe =>
        _cpus.Length == 0 ? PerfTarget.CallingThread : new PerfTarget(-1, _cpus[0], _cgroups.FirstOrDefault()?.Handle);

    public static HashSet<int> ThreadsOf(CountTarget target) => target.Kind switch
    {
        TargetKind.Threads => [.. target.Ids],
        TargetKind.Processes => [.. target.Ids.SelectMany(ProcFiles.ThreadsOf)],
        TargetKind.Command => target.Launched!.IsRunning ? ProcFiles.ThreadsOf(target.Launched.ProcessId) : [],
        _ => ProcFiles.ThreadsOf(Environment.ProcessId),
    };

    /// <summary>The points as they are now.</summary>
    public List<AttachPoint> List() => _target.Kind switch
    {
        _ when !_host.Kernel.IsSupported => [],
        TargetKind.Cpus => [.. _cpus.Select(cpu => new AttachPoint(new PerfTarget(-1, cpu), PerfEventBits.None))],
        TargetKind.Cgroups => [.. from cgroup in _cgroups
                                  from cpu in _cpus
                                  select new AttachPoint(new PerfTarget(-1, cpu, cgroup.Handle), PerfEventBits.None)
                                  { Cgroup = cgroup.Name }],
        TargetKind.Command when _target.Launched!.PointBeforeStart(_target.Inherit) is { } point => [point],
        _ => [.. ThreadsOf(_target).Order().Select(id =>
            new AttachPoint(new PerfTarget(id, -1), _inherit) { ThreadName = ProcFiles.ThreadName(id) })],
    };

    /// <summary>
    /// Calls <paramref name="open"/> so that each thread is counted exactly once. A thread created meanwhile may or may not have inherited
    /// its parent's events, and there is no way to tell, so in that case it closes everything and retries.
    /// </summary>
    public T Attach<T>(Func<IReadOnlyList<AttachPoint>, T> open)
        where T : IDisposable
    {
        for (int attempt = 1; ; attempt++)
        {
            List<AttachPoint> points = List();
            T attached = open(points);
            bool canGrow = _inherit != PerfEventBits.None && points is [var first, ..] && !first.Bits.HasFlag(PerfEventBits.EnableOnExec);
            if (!canGrow || ThreadsOf(_target).IsSubsetOf(points.Select(point => point.Target.ThreadId)))
                return attached;
            if (attempt == AttachAttempts)
            {
                Note = Unsettled;
                return attached;
            }

            attached.Dispose();
        }
    }

    /// <summary>Whether an event is to be opened on a point: a core type's only on its CPUs, a package's once for each package.</summary>
    public bool Counts(EncodedEvent encoded, AttachPoint point) => encoded switch
    {
        _ when point.Target.FollowsThread => encoded.UncoreCpus is null,
        { UncoreCpus: { } mask } => point.Cgroup is null && (mask.Contains(point.Target.Cpu) || StandsIn(point.Target.Cpu, mask)),
        { HybridCpus: { } cpus } => cpus.Contains(point.Target.Cpu),
        _ => true,
    };

    public void Dispose() => _cgroups.ForEach(cgroup => cgroup.Handle.Dispose());

    private static PmcException Missing(string message) => new(message, UnavailableCause.NoSuchTarget);

    private static bool CanInheritThreadsOnly(Kernel kernel)
    {
        const ulong Dummy = 9;
        const PerfEventBits Bits = PerfEventBits.Disabled | PerfEventBits.Inherit | PerfEventBits.InheritThread | EventPart.UserOnly;
        using DescriptorHandle? trial = kernel.Open(
            new PerfEventAttr { Type = PerfType.Software, Config = Dummy, Bits = Bits }, PerfTarget.CallingThread, null, out int errno);
        return errno != Errno.EINVAL;
    }

    private static DescriptorHandle OpenCgroup(string name)
    {
        string? root = ProcFiles.CgroupRoot();
        string path = Path.IsPathRooted(name) && File.Exists(name + "/cgroup.procs") ? name
            : root is not null ? $"{root}/{name.TrimStart('/')}"
            : throw Missing("No cgroup hierarchy with the perf_event controller is mounted.");
        if (!File.Exists(path + "/cgroup.procs"))
            throw Missing($"There is no cgroup '{name}' below {root}.");

        int descriptor = Libc.open(path, Libc.O_RDONLY | Libc.O_CLOEXEC, 0), errno = Marshal.GetLastPInvokeError();
        return descriptor >= 0
            ? new DescriptorHandle(descriptor)
            : throw Refusals.Of($"The cgroup '{path}' cannot be opened.", errno, UnavailableCause.PermissionDenied).ToException();
    }

    /// <summary>Whether this CPU opens a die's uncore event, because the CPU in the PMU's cpumask is not in the target.</summary>
    private bool StandsIn(int cpu, IReadOnlyList<int> mask)
    {
        if (_target.Ids.Count == 0)
            return false;

        Topology topology = _host.Topology;
        bool IsNeighbour(int other) => (topology[other].Socket, topology[other].Die) == (topology[cpu].Socket, topology[cpu].Die);
        return mask.Where(IsNeighbour).ToArray() is [int named] && !_cpus.Contains(named) && _cpus.First(IsNeighbour) == cpu;
    }

    private sealed record Cgroup(string Name, DescriptorHandle Handle);
}
