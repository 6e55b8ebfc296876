using System.Runtime.InteropServices;
using PmcNet.Profiling.Tracing;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Follows each thread through a recording's wake-ups and switches. What counts as a delay is what does for perf.</summary>
internal sealed class SchedulerDelays(SampleReader reader)
{
    // The higher bit of a switch's state only says that the thread was preempted inside the kernel.
    private const int SleepingStates = 0xFF;

    private readonly Dictionary<int, Followed> _threads = [];

    private enum Activity
    {
        Unseen,
        Asleep,
        Ready,
        Running,
    }

    public IEnumerable<string> Notes => Has("sched:sched_waking") || Has("sched:sched_wakeup") ? []
        : ["The recording has no wake-ups, which need tracepoints. So it has only the delays that follow a preemption."];

    public ThreadLatency[] Read()
    {
        reader.OnSwitch = change =>
        {
            Activity next = !change.IsOut ? Activity.Running : change.IsPreempted ? Activity.Ready : Activity.Asleep;
            if (!Has("sched:sched_switch"))
                Switch(change.Thread, null, change.Time, next);
        };
        reader.Read(Add);

        static TimeSpan Time(long nanoseconds) => TimeSpan.FromTicks((nanoseconds + 50) / 100);
        return
        [
            .. from each in _threads
               let thread = each.Value
               let ran = Has("sched:sched_stat_runtime") ? thread.Charged : thread.BetweenSwitches
               where each.Key > 0 && (thread.Delays > 0 || ran > 0)
               let mean = thread.DelayTime / Math.Max(thread.Delays, 1)
               orderby mean descending, each.Key
               select new ThreadLatency(
                   each.Key, thread.Name ?? reader.Tasks.NameOf(each.Key), Time(ran), thread.Delays, Time(mean), Time(thread.Worst),
                   Time(thread.WorstStart)),
        ];
    }

    private bool Has(string tracepoint)
    {
        foreach (RecordedEvent e in reader.Header.Events)
        {
            if (e.Tracepoint?.Name == tracepoint)
                return true;
        }

        return false;
    }

    private Followed ThreadOf(long id) => CollectionsMarshal.GetValueRefOrAddDefault(_threads, (int)id, out _) ??=
        _threads.Count <= PerfFormat.MaxTasks ? new Followed() : throw new FormatException("it has too many threads");

    private void Add(in FileSample sample)
    {
        ReadOnlySpan<byte> data = sample.Raw;
        TraceFormat? format = sample.Event.Tracepoint;
        switch (format?.Name)
        {
            case "sched:sched_switch":
                Activity after = (format.Require("prev_state").NumberIn(data) & SleepingStates) == 0 ? Activity.Ready : Activity.Asleep;
                Switch(format.Require("prev_pid").NumberIn(data), format.Require("prev_comm").TextIn(data), sample.Time, after);
                Switch(format.Require("next_pid").NumberIn(data), format.Require("next_comm").TextIn(data), sample.Time, Activity.Running);
                break;
            case "sched:sched_waking" or "sched:sched_wakeup" or "sched:sched_wakeup_new":
                if (ThreadOf(format.Require("pid").NumberIn(data)) is { Activity: Activity.Unseen or Activity.Asleep } woken)
                    (woken.Activity, woken.Since) = (Activity.Ready, sample.Time);
                break;
            case "sched:sched_stat_runtime":
                Followed charged = ThreadOf(format.Require("pid").NumberIn(data));
                charged.Charged = checked(charged.Charged + format.Require("runtime").NumberIn(data));
                if (charged.Activity == Activity.Unseen)
                    (charged.Activity, charged.Since) = (Activity.Running, sample.Time);
                break;
        }
    }

    /// <param name="id">The thread.</param>
    /// <param name="name">Its name, if this is a tracepoint.</param>
    /// <param name="time">When.</param>
    /// <param name="next">What it does from now on.</param>
    private void Switch(long id, string? name, long time, Activity next)
    {
        Followed thread = ThreadOf(id);
        long spent = thread.Activity == Activity.Unseen ? 0 : Math.Max(time - thread.Since, 0);
        if (next != Activity.Running)
        {
            thread.BetweenSwitches = checked(thread.BetweenSwitches + (thread.Activity == Activity.Running ? spent : 0));
        }
        else if (thread.Activity == Activity.Ready || (thread.Activity == Activity.Unseen && name is not null))
        {
            (thread.Delays, thread.DelayTime) = (thread.Delays + 1, checked(thread.DelayTime + spent));
            if (spent > thread.Worst || thread.Delays == 1)
                (thread.Worst, thread.WorstStart) = (spent, time - spent);
        }

        (thread.Activity, thread.Since, thread.Name) = (next, time, name);
    }

    private sealed class Followed
    {
        public string? Name;
        public Activity Activity;
        public long Since, Charged, BetweenSwitches, Delays, DelayTime, Worst, WorstStart;
    }
}
