using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>
/// Counters of one thread, which stay open between regions. Their hardware groups keep running while nothing else wants the PMU,
/// which saves two system calls a region. Otherwise they are parked, that is switched off, whenever no region uses them.
/// </summary>
internal sealed class ThreadCounters : OpenCounters
{
    /// <summary>Guards the use count, the parking and the disposal.</summary>
    public FixedCostLock Lock;

    private readonly GroupReader[] _coreGroups;
    private int _users;
    private bool _parked;

    public ThreadCounters(CounterBinder binder, GroupLayout layout, CountingThread owner, InstrumentedReader? instrumented)
        : base(binder.RefuseTheRest())
    {
        (Layout, Owner, Instrumented) = (layout, owner, instrumented);
        _coreGroups = [.. Groups.Where(group => group.UsesCore)];
        IsUndisputed = _coreGroups.Length == 0;
        if (IsUndisputed)
            return;

        owner.AddCoreCounters(this);
        if (_coreGroups is [{ FollowsThreadOnCoreType: false } only] && only == Inner && !Plan.Options.ForbidUserReads)
        {
            // A page shows a counter only while the group is on the PMU.
            TakePmu();
            Pages = EventPages.TryCreate(Plan.Host.Kernel, only.Group, out string? obstacle);
            UserReadObstacle = obstacle;
        }

        using (Lock.Hold())
            Yield();
    }

    public GroupLayout Layout { get; }

    public CountingThread Owner { get; }

    public InstrumentedReader? Instrumented { get; }

    /// <summary>Reads the inner group with no system call, where that is possible.</summary>
    public EventPages? Pages { get; }

    /// <summary>Why the kernel refused a <see cref="EventPages"/>. Null also if none was asked for.</summary>
    public string? UserReadObstacle { get; }

    public bool ReadsInUserSpace => Pages is not null;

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

    /// <summary>A region begins. The owner calls this, holding the lock.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void AddUser()
    {
        _users++;
        if (!IsUndisputed)
            TakePmu();
    }

    /// <summary>A region ends. Any thread may call this, holding the lock.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void RemoveUser()
    {
        _users--;
        if (!IsUndisputed)
            Yield();
    }

    /// <summary>In place of <see cref="AddUser"/> and <see cref="RemoveUser"/> while the counters is plain and has one meter.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void SetUsers(int users) => _users = users;

    /// <summary>Something else wants the PMU. Returns whether this set still needs it too.</summary>
    public bool Dispute()
    {
        using FixedCostLock.Holder held = Lock.Hold();
        (IsUndisputed, IsPlain) = (false, false);
        Yield();
        return _users > 0 && !IsDisposed;
    }

    [SuppressMessage("Usage", "CA2215", Justification = "DisposeHoldingLock calls the base method.")]
    public override void Dispose()
    {
        using (Lock.Hold())
            DisposeHoldingLock();
    }

    public void DisposeHoldingLock()
    {
        Pages?.Dispose();
        if (!IsDisposed)
            base.Dispose();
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
        foreach (GroupReader reader in _coreGroups)
        {
            // Left off, a group would show no time at all, which reads as an exact zero.
            Reason? failure = reader.Group.SetEnabled(!parked);
            if (failure is not null && !parked)
            {
                Array.ForEach(
                    Array.FindAll(Bindings, binding => binding.Slots.Exists(counter => counter.Reader == reader)),
                    binding => binding.Unavailable = failure);
            }
        }
    }
}
