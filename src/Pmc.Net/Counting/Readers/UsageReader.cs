using System.Runtime.InteropServices;
using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Reads getrusage and the CPU-time clock, which work without perf_event_open.</summary>
internal sealed unsafe class UsageReader(bool wholeProcess) : CounterReader(SlotCount)
{
    private const int CpuTime = 0, Faults = 1, MinorFaults = 2, MajorFaults = 3, Switches = 4, UserTime = 5, SystemTime = 6, SlotCount = 7;

    private bool _readsClock, _readsUsage;

    /// <summary>The slot that counts the same as this event, or null.</summary>
    public static int? SlotOf(RequestedEvent requested) => requested.CanonicalName switch
    {
        "task-clock" or "cpu-clock" => CpuTime,
        "user_time" => UserTime,
        "system_time" => SystemTime,
        _ when requested.Parts.Any(part => part.ExcludeUser || part.ExcludeKernel) => null,
        "page-faults" => Faults,
        "minor-faults" => MinorFaults,
        "major-faults" => MajorFaults,
        "context-switches" => Switches,
        _ => null,
    };

    /// <summary>Why this kernel does not fill in the slot, or null if it does.</summary>
    public static Reason? ObstacleOf(int slot) => slot is CpuTime or UserTime or SystemTime || Kernel.AccountsFaults ? null : Reason.Of(
        UnavailableCause.NotSupported,
        "This sandbox, like gVisor, leaves page faults and involuntary context switches out of getrusage. Measure outside it.");

    /// <summary>Includes the slot in future snapshots, and returns the name of the system call that reads it.</summary>
    public string Use(int slot)
    {
        _readsClock |= slot is CpuTime or UserTime or SystemTime;
        _readsUsage |= slot != CpuTime;
        return slot == CpuTime ? "clock_gettime" : "getrusage";
    }

    public override Reason? Snapshot(long* words)
    {
        // The clock comes first, because reading it brings the times that getrusage reports up to date.
        Timespec time = default;
        ResourceUsage usage = default;
        if ((_readsClock && Libc.clock_gettime(wholeProcess ? Libc.CLOCK_PROCESS_CPUTIME_ID : Libc.CLOCK_THREAD_CPUTIME_ID, &time) != 0)
            || (_readsUsage && Libc.getrusage(wholeProcess ? Libc.RUSAGE_SELF : Libc.RUSAGE_THREAD, &usage) != 0))
        {
            return Refusals.OfRead(-1, 0, Marshal.GetLastSystemError());
        }

        words[CpuTime] = time.TotalNanoseconds;
        words[Faults] = usage.MinorFaults + usage.MajorFaults;
        words[MinorFaults] = usage.MinorFaults;
        words[MajorFaults] = usage.MajorFaults;
        words[Switches] = usage.VoluntarySwitches + usage.InvoluntarySwitches;
        words[UserTime] = usage.UserNanoseconds;
        words[SystemTime] = usage.SystemNanoseconds;
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) =>
        CounterValue.Exact(CounterSource.Kernel, end[slot] - start[slot], end[CpuTime] - start[CpuTime]);
}
