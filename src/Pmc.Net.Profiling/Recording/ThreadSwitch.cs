using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Profiling.Recording;

/// <summary>A thread got a CPU, or lost it.</summary>
/// <param name="Task">Its process and its own id, as the kernel packs them.</param>
/// <param name="Time">When.</param>
/// <param name="Misc">The flags of the record.</param>
internal readonly record struct ThreadSwitch(ulong Task, long Time, int Misc)
{
    public int Process => (int)Task;

    /// <summary>0 for a CPU's idle loop, and -1 for a thread that has ended.</summary>
    public int Thread => (int)(Task >> 32);

    public bool IsOut => (Misc & PerfSampling.SwitchOut) != 0;

    /// <summary>It could have gone on running.</summary>
    public bool IsPreempted => (Misc & PerfSampling.SwitchPreempted) != 0;

    /// <summary>Null if the record of a live session is of another kind.</summary>
    public static ThreadSwitch? Of(Record record) =>
        record is { Type: PerfRecordType.Switch or PerfRecordType.SwitchCpuWide, Words: [_, .., var task, var time, _, _, _] }
            ? new ThreadSwitch(task, (long)time, record.Misc)
            : null;
}
