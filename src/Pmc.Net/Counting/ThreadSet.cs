using System.Runtime.CompilerServices;
using PmcNet.Counting.Feeds;

namespace PmcNet.Counting;

/// <summary>
/// A <see cref="CounterSet"/> that counts its owner thread and stays open between regions. Its hardware groups keep running
/// while nothing else wants the PMU, which saves two system calls a region, and are switched off when idle otherwise.
/// </summary>
internal sealed class ThreadSet : IDisposable
{
    /// <summary>Guards the use count, the parking and the disposal.</summary>
    public Gate Gate;

    private readonly GroupFeed[] _coreGroups;
    private int _users;
    private bool _parked;

    public ThreadSet(CounterSet counters, GroupLayout layout, CountingThread owner, InstrumentedFeed? instrumented)
    {
        (Counters, Layout, Owner, Instrumented) = (counters, layout, owner, instrumented);
        _coreGroups = [.. counters.Feeds.OfType<GroupFeed>().Where(group => group.UsesCore)];
        IsUndisputed = _coreGroups.Length == 0;
        if (IsUndisputed)
            return;

        owner.AddCoreSet(this);
        if (_coreGroups is [{ FollowsThreadOnCoreType: false } only] && only == counters.Inner && !counters.Plan.Options.ForbidUserReads)
        {
            // A page shows a counter only while the group is on the PMU.
            TakePmu();
            UserReader = UserReader.TryCreate(counters.Plan.Host.Kernel, only.Group, out string? obstacle);
            UserReadObstacle = obstacle;
        }

        using (Gate.Hold())
            Yield();
    }

    public CounterSet Counters { get; }

    public GroupLayout Layout { get; }

    public CountingThread Owner { get; }

    public InstrumentedFeed? Instrumented { get; }

    /// <summary>Reads the inner group with no system call, where that is possible.</summary>
    public UserReader? UserReader { get; }

    /// <summary>Why the kernel refused a <see cref="UserReader"/>. Null also if none was asked for.</summary>
    public string? UserReadObstacle { get; }

    public bool ReadsInUserSpace => UserReader is not null;

    /// <summary>No other set wants the PMU, so there is nothing to arrange at a start or a stop.</summary>
    public bool IsUndisputed { get; private set; }

    /// <summary>Its meter found that a region needs nothing but two reads in user space. Any dispute ends that.</summary>
    public bool IsPlain { get; set; }

    public bool IsIdle => Volatile.Read(ref _users) == 0;

    /// <summary>Other groups were in use, so its own may be smaller than need be, or uncalibrated.</summary>
    public bool WasOpenedInACrowd { get; init; }

    public bool IsDisposed { get; private set; }

    /// <summary>For each <see cref="Edge"/>, what it adds to each event; null until calibrated.</summary>
    public long[][]? Overhead { get; set; }

    /// <summary>The meters that finished regions have left for the next ones. Only the owner uses it.</summary>
    public Stack<ThreadMeter> SpareMeters { get; } = new();

    /// <summary>A region begins. The owner calls this, holding the gate.</summary>
    [MethodImpl(Window.Inlined)]
    public void AddUser()
    {
        _users++;
        if (!IsUndisputed)
            TakePmu();
    }

    /// <summary>A region ends. Any thread may call this, holding the gate.</summary>
    [MethodImpl(Window.Inlined)]
    public void RemoveUser()
    {
        _users--;
        if (!IsUndisputed)
            Yield();
    }

    /// <summary>In place of <see cref="AddUser"/> and <see cref="RemoveUser"/> while the set is plain and has one meter.</summary>
    [MethodImpl(Window.Inlined)]
    public void SetUsers(int users) => _users = users;

    /// <summary>Something else wants the PMU. Returns whether this set still needs it too.</summary>
    public bool Dispute()
    {
        using Gate.Holder held = Gate.Hold();
        (IsUndisputed, IsPlain) = (false, false);
        Yield();
        return _users > 0 && !IsDisposed;
    }

    public void Dispose()
    {
        using (Gate.Hold())
            DisposeHoldingGate();
    }

    public void DisposeHoldingGate()
    {
        UserReader?.Dispose();
        if (!IsDisposed)
            Counters.Dispose();
        IsDisposed = true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void TakePmu()
    {
        IsUndisputed = !Owner.IsPmuInUse(except: this);
        SetParked(false);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Yield()
    {
        if (_users == 0 && !IsUndisputed)
            SetParked(true);
    }

    private void SetParked(bool parked)
    {
        if (_parked == parked || IsDisposed)
            return;

        _parked = parked;
        foreach (GroupFeed feed in _coreGroups)
        {
            // Left off, a group would show no time at all, which reads as an exact zero.
            Reason? failure = feed.Group.SetEnabled(!parked);
            if (failure is not null && !parked)
            {
                Array.ForEach(
                    Array.FindAll(Counters.Bindings, binding => binding.Taps.Exists(tap => tap.Feed == feed)),
                    binding => binding.Unavailable = failure);
            }
        }
    }
}
