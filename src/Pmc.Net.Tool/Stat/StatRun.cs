using System.Diagnostics;

namespace PmcNet.Tool.Stat;

/// <summary>
/// One run: opens the counters, starts the workload, and serves the delay, the intervals and the control channel until the end.
/// </summary>
internal sealed class StatRun(StatSettings settings, StatPlan plan, Workload workload, ControlChannel? control) : IDisposable
{
    private readonly List<CountRegion> _regions = [];
    private readonly Stopwatch _clock = new();
    private CounterReading[] _first = [], _latest = [];
    private bool _wasPaused;

    /// <summary>The seconds that were counted.</summary>
    public double Elapsed { get; private set; }

    /// <summary>Returns a reading for each leg.</summary>
    /// <param name="onInterval">Is given the seconds since counting began, and the readings of an interval.</param>
    public CounterReading[] Measure(Action<double, CounterReading[]> onInterval)
    {
        // What it took to open the later legs is left out of the earlier ones.
        foreach (Leg leg in plan.Legs)
            _regions.Add(plan.Open(leg, workload.Command));
        _regions.ForEach(region => region.Pause());
        _first = _latest = Read();
        RequirePermission();
        if (settings.Aggregation is { By: BreakdownBy.Cache })
            RequireCaches();

        if (settings.DelayTime == 0)
            _regions.ForEach(region => region.Resume());
        else
            SetCounting(false);
        _clock.Start();
        workload.Start();
        if (settings.CountsCommand)
            _clock.Restart();
        if (settings.DelayTime > 0 && WaitUntil(settings.DelayTime))
        {
            SetCounting(true);
            _clock.Restart();
        }

        bool hasRemainder = settings.IntervalTime is { } interval && RunIntervals(interval, onInterval);
        if (settings.IntervalTime is null)
            WaitUntil(settings.Limit ?? double.PositiveInfinity);

        _regions.ForEach(region => region.Pause());
        if (hasRemainder)
            EndInterval(onInterval);
        CounterReading[] totals = Since(_latest = settings.IntervalTime is null ? Read() : _latest, _first);
        Elapsed = (settings.CountsCommand && !_wasPaused && workload.Exit is { } exit ? exit.Elapsed : totals[0].Elapsed).TotalSeconds;
        return totals;
    }

    public void Dispose() => _regions.ForEach(region => region.Dispose());

    private static CounterReading[] Since(CounterReading[] later, CounterReading[] earlier)
    {
        var intervals = new CounterReading[later.Length];
        for (int leg = 0; leg < later.Length; leg++)
            intervals[leg] = later[leg].Since(earlier[leg]);
        return intervals;
    }

    private CounterReading[] Read() => _regions.ConvertAll(region => region.Read()).ToArray();

    /// <summary>Where nothing may be counted, the command is not run in vain.</summary>
    private void RequirePermission()
    {
        string? refusal = null;
        foreach (CounterReading reading in _first)
        {
            for (int i = 0; i < reading.Count; i++)
            {
                // A command that has yet to start is no target so far.
                if (reading[i].Status != CounterStatus.Unavailable || reading[i].Cause == UnavailableCause.NoSuchTarget)
                    return;
                if (settings.InstrumentsCommand && Agents.BackendChoice.IsTranslated(reading[i]))
                    return;
                if (reading[i].Cause is UnavailableCause.PermissionDenied or UnavailableCause.Seccomp or UnavailableCause.DescriptorLimit)
                    refusal ??= reading[i].Reason;
            }
        }

        if (refusal is not null)
            throw new PmcException($"None of the events can be counted. {refusal}");
    }

    private void RequireCaches()
    {
        try
        {
            _first[0].Breakdown(BreakdownBy.Cache, settings.CacheLevel);
        }
        catch (InvalidOperationException e)
        {
            throw new PmcException(e.Message, e);
        }
    }

    /// <summary>Returns whether the workload ended within an interval, whose counts are still to be printed.</summary>
    private bool RunIntervals(int interval, Action<double, CounterReading[]> onInterval)
    {
        for (long printed = 0; printed != settings.Intervals; printed++)
        {
            // On a fixed grid, so that lateness does not add up.
            if (!WaitUntil((Math.Floor(_clock.Elapsed.TotalMilliseconds / interval) + 1) * interval))
                return true;
            EndInterval(onInterval);
        }

        return false;
    }

    private void EndInterval(Action<double, CounterReading[]> onInterval)
    {
        double time = _clock.Elapsed.TotalSeconds;
        CounterReading[] earlier = _latest;
        onInterval(time, Since(_latest = Read(), earlier));
    }

    /// <summary>Returns false if the workload ended first.</summary>
    private bool WaitUntil(double milliseconds)
    {
        while (!workload.HasEnded)
        {
            double left = milliseconds - _clock.Elapsed.TotalMilliseconds;
            if (left <= 0)
                return true;
            if (control is { Next.IsCompleted: true })
                Obey(control);
            else
                workload.Wait(control?.Next, (int)Math.Min(Math.Ceiling(left), int.MaxValue));
        }

        return false;
    }

    private void Obey(ControlChannel channel)
    {
        if (channel.Next.Result is not { } command)
        {
            channel.Abandon();
            return;
        }

        if (command is "enable" or "disable")
            SetCounting(command == "enable");
        else if (command != "ping")
            Outlet.Warn($"pmc stat: --control takes enable, disable and ping, not '{Text.Printable(command)}'.");
        channel.Acknowledge();
    }

    private void SetCounting(bool counts)
    {
        _wasPaused = true;
        _regions.ForEach(counts ? region => region.Resume() : region => region.Pause());
        if (!settings.Has(StatFlags.Quiet))
            Outlet.Warn(counts ? "Events enabled" : "Events disabled");
    }
}
