using PmcNet.Counting;
using PmcNet.Counting.Feeds;

namespace PmcNet.Sampling.Sources;

/// <summary>Time-based sampling: the reader reads running counters at fixed times, and the sets take turns.</summary>
internal abstract class IntervalSource(SourceContext context) : SampleSource(context)
{
    private static readonly Reason NeedsThreshold = Reason.Note(
        "Time-based rows need a PMU for this event. On the calling thread, instr:ebs=N is served without one.");

    private readonly long _interval = context.Plan.Options.Interval.Ticks * 100;
    private long _due;

    protected CountPlan[] SourcePlans { get; } = [.. context.Plan.Sets.Select(set => set.ForSource())];

    /// <summary>Everything that is counted: for each thread or target, a lap for each set. It changes only under the lock.</summary>
    protected List<Lap[]> Laps { get; } = [];

    /// <summary>When the current interval began.</summary>
    protected long Since { get; private set; }

    public override void Start()
    {
        Sink.StartTime = WallClockFeed.Now();
        foreach (Lap[] laps in Laps)
            laps[0].Read();
    }

    public override void Begin() => (Since, _due) = (Sink.StartTime, Sink.StartTime + _interval);

    public override void Pump(long deadline)
    {
        long wake = Math.Min(_due, deadline);
        Waiter.Wait(Tasks.CanEnd(Plan.Target) ? Math.Min(wake, WallClockFeed.Now() + Patience) : wake);
        Follow();
        long now = WallClockFeed.Now();
        if (now < _due || HasEnded)
            return;

        int set = Active;
        lock (Switching)
        {
            if (IsFrozen)
                return;
            Active = (Active + 1) % Plan.Sets.Length;
            foreach (Lap[] laps in Laps)
                HandOver(laps[set], laps[Active]);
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
        foreach (Lap[] laps in Laps)
            laps[Active].Read();
        DeliverRows(Active, HasEnded ? SampleKind.Exit : SampleKind.Stop, StopTime);
    }

    public override void Dispose() => Laps.ForEach(Close);

    protected static void Close(Lap[] laps) => Array.ForEach(laps, lap => lap?.Dispose());

    /// <summary>Learns of the threads that have come and gone.</summary>
    protected virtual void Follow()
    {
    }

    /// <summary>Delivers what each lap of the set has just read.</summary>
    protected abstract void DeliverRows(int set, SampleKind kind, long time);

    /// <summary>Opens every set on a target, and leaves only the one whose turn it is switched on.</summary>
    protected Lap[] OpenLaps(CountTarget target)
    {
        // An exec would switch on every set that waits for it.
        CountTarget later = SourcePlans.Length > 1 && Tasks.Hold(target) is { } held
            ? CountTarget.Processes(held) with { Inherit = target.Inherit }
            : target;
        var laps = new Lap[SourcePlans.Length];
        try
        {
            for (int set = 0; set < laps.Length; set++)
            {
                laps[set] = new Lap(SourcePlans[set], set == 0 ? target : later);
                if (set != Active)
                    laps[set].SetEnabled(false);
            }

            return laps;
        }
        catch
        {
            Close(laps);
            throw;
        }
    }

    /// <summary>Throws if the user asked for that and an event cannot be counted.</summary>
    protected void Vet(Lap[] laps)
    {
        foreach (Lap lap in laps)
        {
            lap.Counters.ThrowIfAsked();
            CountPlan plan = lap.Counters.Plan;
            if (Plan.IsCallingThread && plan.Backend != CountBackend.Hardware
                && Enumerable.Range(0, plan.Count)
                    .Any(i => InstrumentedFeed.SlotOf(plan.Set.Events[i]) is not null && lap.Counters.RefusalOf(i) is not null))
            {
                Sink.Note(NeedsThreshold.Text);
            }
        }
    }

    protected override void StopCounting()
    {
        foreach (Lap[] laps in Laps)
            laps[Active].SetEnabled(false);
    }

    private static void HandOver(Lap from, Lap to)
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
