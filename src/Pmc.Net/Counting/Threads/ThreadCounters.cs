using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>
/// One thread's counters, which stay open between regions. Their hardware groups keep running while nothing else needs the PMU, which saves
/// two system calls a region. Otherwise they are parked (disabled) whenever no region uses them.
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
            // An event's mmap page names its hardware counter only while the group is scheduled on the PMU.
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

    /// <summary>Why user-space reads are not possible. Null if they are, or if they were not tried.</summary>
    public string? UserReadObstacle { get; }

    public bool ReadsInUserSpace => Pages is not null;

    /// <summary>Nothing else needs the PMU, so the groups stay enabled between regions.</summary>
    public bool IsUndisputed { get; private set; }

    /// <summary>Whether the fast path applies, on which a region is just two user-space reads. Dispute clears it.</summary>
    public bool IsPlain { get; set; }

    public bool IsIdle => Volatile.Read(ref _users) == 0;

    /// <summary>Other groups were using the PMU at opening, so these may be split needlessly, or uncalibrated.</summary>
    public bool WasOpenedInACrowd { get; init; }

    public bool IsDisposed { get; private set; }

    /// <summary>The overhead by <see cref="Edge"/> and then by event. Null until calibrated.</summary>
    public long[][]? Overhead { get; set; }

    /// <summary>Meters of finished regions, kept for reuse. Only the owning thread uses them.</summary>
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

    /// <summary>Replaces <see cref="AddUser"/> and <see cref="RemoveUser"/> on the fast path, which has only one meter.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void SetUsers(int users) => _users = users;

    /// <summary>Parks the groups if they are idle, because something else needs the PMU. Returns whether they are in use.</summary>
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
            // A group that stays disabled accumulates no time, and would be reported as an exact zero.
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
