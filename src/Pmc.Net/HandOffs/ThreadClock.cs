using PmcNet.Interop;

namespace PmcNet.HandOffs;

internal static class ThreadClock
{
    /// <summary>The nanoseconds for which a thread of this process has run, or 0 if it has ended.</summary>
    public static unsafe long Of(int thread)
    {
        const int SchedulerTimeOfThread = 6;
        Timespec time = default;
        return Libc.clock_gettime(~thread << 3 | SchedulerTimeOfThread, &time) == 0 ? time.TotalNanoseconds : 0;
    }
}
