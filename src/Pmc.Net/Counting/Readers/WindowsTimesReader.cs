using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>The CPU time that Windows accounts for the calling thread or this process.</summary>
internal sealed unsafe class WindowsTimesReader(bool wholeProcess) : CounterReader(3)
{
    private const int CpuTime = 0, UserTime = 1, SystemTime = 2;

    private static readonly Reason Coarse = Reason.Note(
        "Windows charges CPU time at each clock tick, usually 15.6 ms apart, so the value is good only to a tick for each thread.");

    public static void AddTo(CounterBinder binder, bool wholeProcess)
    {
        WindowsTimesReader? reader = null;
        foreach (var (index, requested, _) in binder.Unbound)
        {
            int? slot = requested.CanonicalName switch
            {
                "task-clock" or "cpu-clock" => CpuTime,
                "user_time" => UserTime,
                "system_time" => SystemTime,
                _ => null,
            };
            if (slot is not null)
                binder.Bind(index, reader ??= new WindowsTimesReader(wholeProcess), slot.Value, Coarse);
        }
    }

    public override Reason? Snapshot(long* words)
    {
        long kernel, user;
        if (!(wholeProcess
            ? Windows.GetProcessTimes(Windows.CurrentProcess, out _, out _, out kernel, out user)
            : Windows.GetThreadTimes(Windows.CurrentThread, out _, out _, out kernel, out user)))
        {
            return Reason.Of(UnavailableCause.ReadFailed, $"Reading the CPU time failed: {Marshal.GetLastPInvokeErrorMessage()}");
        }

        (words[CpuTime], words[UserTime], words[SystemTime]) = ((user + kernel) * 100, user * 100, kernel * 100);
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) =>
        CounterValue.Exact(CounterSource.Kernel, end[slot] - start[slot], end[CpuTime] - start[CpuTime]);
}
