using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>Time-based sampling: the delivery thread reads running counters at fixed times, and the sets take turns.</summary>
internal abstract class IntervalSampler(SamplerContext context) : Sampler(context)
{
    private static readonly Reason NeedsThreshold = Reason.Note(
        "Time-based rows need a PMU for this event. On the calling thread, instr:ebs=N is served without one.");

    private readonly long _interval = context.Plan.Options.Interval.Ticks * 100;
    private long _due;

    protected CountPlan[] CountedPlans { get; } = [.. context.Plan.Sets.Select(set => set.ForSampler())];

    /// <summary>The counters, by thread or target and then by event set. The list changes only under the lock.</summary>
    protected List<IntervalCounters[]> Intervals { get; } = [];

    /// <summary>When the current interval began.</summary>
    protected long Since { get; private set; }

    public override void Start()
    {
        Sink.StartTime = Clock.Now();
        foreach (IntervalCounters[] intervals in Intervals)
            intervals[0].Read();
    }

    public override void Begin() => (Since, _due) = (Sink.StartTime, Sink.StartTime + _interval);

    public override void Pump(long deadline)
    {
        long wake = Math.Min(_due, deadline);
        Waiter.Wait(Tasks.CanEnd(Plan.Target) ? Math.Min(wake, Clock.Now() + Patience) : wake);
        Follow();
        long now = Clock.Now();
        if (now < _due || HasEnded)
            return;

        int set = Active;
        lock (Switching)
        {
            if (IsFrozen)
                return;
            Active = (Active + 1) % Plan.Sets.Length;
            foreach (IntervalCounters[] intervals in Intervals)
                HandOver(intervals[set], intervals[Active]);
        }

        // Ticks stay on multiples of the interval. Those that were missed are covered by this row.
        long missed = (now - _due) / _interval;
        (Sink.Lost, _due) = (Sink.Lost + missed, _due + (missed + 1) * _interval);
        DeliverRows(set, SampleKind.Tick, now);
        Since = now;
    }

    public override void Finish()
    {
        Follow();
        foreach (IntervalCounters[] intervals in Intervals)
            intervals[Active].Read();
        DeliverRows(Active, HasEnded ? SampleKind.Exit : SampleKind.Stop, StopTime);
    }

    public override void Dispose() => Intervals.ForEach(Close);

    protected static void Close(IntervalCounters[] intervals) => Array.ForEach(intervals, interval => interval?.Dispose());

    /// <summary>Handles the threads that have started or ended.</summary>
    protected virtual void Follow()
    {
    }

    /// <summary>Delivers the rows of the interval that was just read for this event set.</summary>
    protected abstract void DeliverRows(int set, SampleKind kind, long time);

    /// <summary>Opens every event set on a target, and leaves only the active one enabled.</summary>
    protected IntervalCounters[] OpenIntervals(CountTarget target)
    {
        // Only the first set may use enable_on_exec, or the exec would enable all sets at once.
        CountTarget later = CountedPlans.Length > 1 && Tasks.Hold(target) is { } held
            ? CountTarget.Processes(held) with { Inherit = target.Inherit }
            : target;
        var intervals = new IntervalCounters[CountedPlans.Length];
        try
        {
            for (int set = 0; set < intervals.Length; set++)
            {
                intervals[set] = new IntervalCounters(CountedPlans[set], set == 0 ? target : later);
                if (set != Active)
                    intervals[set].SetEnabled(false);
            }

            return intervals;
        }
        catch
        {
            Close(intervals);
            throw;
        }
    }

    /// <summary>Applies ThrowIfUnavailable, and notes events that only event-based sampling can count without a PMU.</summary>
    protected void Vet(IntervalCounters[] intervals)
    {
        foreach (IntervalCounters interval in intervals)
        {
            interval.Counters.ThrowIfAsked();
            CountPlan plan = interval.Counters.Plan;
            if (Plan.IsCallingThread && plan.Backend != CountBackend.Hardware
                && Enumerable.Range(0, plan.Count)
                    .Any(i => CountPlan.CanInstrument(plan.Set.Events[i]) && interval.Counters.RefusalOf(i) is not null))
            {
                Sink.Note(NeedsThreshold.Text);
            }
        }
    }

    protected override void StopCounting()
    {
        foreach (IntervalCounters[] intervals in Intervals)
            intervals[Active].SetEnabled(false);
    }

    private static void HandOver(IntervalCounters from, IntervalCounters to)
    {
        if (from != to)
        {
            to.Read();
            from.SetEnabled(false);
            to.SetEnabled(true);
        }

        from.Read();
    }
}
