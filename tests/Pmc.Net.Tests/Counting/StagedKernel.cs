using System.Net.Sockets;
using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Tests.Counting;

/// <summary>A kernel whose events are sockets: each read of one yields the next message that the test sent.</summary>
internal sealed unsafe class StagedKernel : Kernel, IDisposable
{
    private readonly TemporaryDirectory _sysfs = new();
    private readonly List<StagedEvent> _events = [];
    private volatile bool _disposed;

    /// <param name="corePmus">Each core PMU's name, type and CPUs.</param>
    public StagedKernel(params (string Name, int Type, string Cpus)[] corePmus)
    {
        Assert.SkipUnless(Platform.IsSupported, "The staged kernel is made of Linux sockets.");
        _sysfs.Write("devices/system/cpu/online", "0-3\n");
        _sysfs.Write("bus/event_source/devices/software/type", "1\n");
        foreach (var (name, type, cpus) in corePmus)
        {
            _sysfs.Write($"bus/event_source/devices/{name}/type", $"{type}\n");
            _sysfs.Write($"bus/event_source/devices/{name}/format/event", "config:0-7\n");
            if (cpus is not null)
                _sysfs.Write($"bus/event_source/devices/{name}/cpus", cpus + "\n");
        }

        Host = new CountingHost(this, Machine.FromSysfs(_sysfs.Path, "GenuineIntel-6-97-2")) { PmuCheck = { HasVerdict = true } };
        Options = new CountOptions { Host = Host, Backend = CountBackend.Hardware };
    }

    public CountingHost Host { get; }

    public CountOptions Options { get; }

    /// <summary>The error number with which to refuse an event, or 0.</summary>
    public Func<PerfEventAttr, int> Refusal { get; set; } = _ => 0;

    /// <summary>Called for each leader when it is first enabled, in place of answering a probe.</summary>
    public Action<StagedEvent> OnEnabled { get; set; }

    /// <summary>The most events that a group can have and still be scheduled.</summary>
    public int FreeCounters { get; set; } = 4;

    public int? Paranoid { get; set; } = 2;

    public bool Filtered { get; set; }

    /// <summary>Is thrown, once, by the next request to switch a group on or off.</summary>
    public Exception ControlFailure { get; set; }

    public bool IsLinux { get; set; } = true;

    public override bool IsSupported => IsLinux;

    /// <summary>The leaders of the groups that are open.</summary>
    public StagedEvent[] Groups => [.. _events.Where(staged => staged.Members.Count > 0 && !staged.Descriptor.IsClosed)];

    public static StagedKernel WithPmu() => new(("cpu", 4, null));

    public override DescriptorHandle Open(PerfEventAttr attr, PerfTarget target, DescriptorHandle leader, out int errno)
    {
        const int Unix = 1, Packets = 5, NonBlocking = 0x800, CloseOnExec = 0x80000;
        Assert.True(IsLinux, "No system call may be made on another system.");
        if ((errno = Refusal(attr)) != 0)
            return null;

        int* pair = stackalloc int[2];
        Assert.Equal(0, socketpair(Unix, Packets | NonBlocking | CloseOnExec, 0, pair));
        var staged = new StagedEvent(
            attr, target, new DescriptorHandle(pair[0]), new Socket(new SafeSocketHandle(pair[1], ownsHandle: true)) { Blocking = false });
        _events.Add(staged);
        _events.Single(known => known.Descriptor == (leader ?? staged.Descriptor)).Members.Add(staged);
        return staged.Descriptor;
    }

    public override int Control(DescriptorHandle descriptor, uint request, nint argument = 0)
    {
        // The thread's cache outlives the test, and goes on switching its groups on and off.
        if (_disposed)
            return 0;
        if (ControlFailure is { } failure)
        {
            ControlFailure = null;
            throw failure;
        }

        StagedEvent leader = _events.Single(known => known.Descriptor == descriptor);
        leader.IsEnabled = request == PerfIoctl.Enable;
        if (!leader.IsEnabled)
            return 0;
        if (OnEnabled is not null)
            OnEnabled(leader);
        else if (leader.Attr.Bits.HasFlag(PerfEventBits.Pinned) && leader.Members.Count <= FreeCounters)
            leader.Answer(1, 1, new long[leader.Members.Count]);
        return 0;
    }

    public override int? ReadSetting(string name) => name == "perf_event_paranoid" ? Paranoid : null;

    public override bool IsOpenFiltered() => Filtered;

    public void Dispose()
    {
        _disposed = true;
        _events.ForEach(staged => staged.Peer.Dispose());
        _sysfs.Dispose();
    }

    [DllImport("libc")]
    private static extern int socketpair(int domain, int type, int protocol, int* pair);
}

internal sealed record StagedEvent(PerfEventAttr Attr, PerfTarget Target, DescriptorHandle Descriptor, Socket Peer)
{
    public List<StagedEvent> Members { get; } = [];

    public bool IsEnabled { get; set; }

    /// <summary>Queues the result of one read of the group.</summary>
    public StagedEvent Answer(long enabled, long running, params long[] counts) => Send([counts.Length, enabled, running, .. counts]);

    public StagedEvent Send(long[] words)
    {
        Peer.Send(MemoryMarshal.AsBytes(words.AsSpan()));
        return this;
    }
}
