using PmcNet.Counting.Scopes;

namespace PmcNet.Sampling.Sources;

/// <summary>Time-based rows for a whole target, or for each of its CPUs.</summary>
internal sealed class TargetIntervals(SourceContext context) : IntervalSource(context)
{
    // For each set, the sites of each CPU. Empty for one row in total.
    private SiteCounters[][][] _cpus = [];
    private int? _processId, _threadId;

    public override void Begin()
    {
        base.Begin();
        if (Plan.Target.Launched is { HasStarted: true } command)
            _processId = command.ProcessId;
    }

    protected override void Attach()
    {
        CountTarget target = Plan.Target;
        Laps.Add(OpenLaps(target));
        Vet(Laps[0]);
        _cpus = [.. Laps[0].Select(lap => Plan.Options.Breakdown == BreakdownBy.Cpu
            ? lap.Counters.Sites.GroupBy(site => site.Site.Target.Cpu).Select(cpu => cpu.ToArray()).ToArray()
            : [])];
        _processId = target.FollowsThreads && Tasks.ProcessesOf(target) is [int process] ? process : null;
        _threadId = target is { Kind: TargetKind.Threads, Ids: [int thread] } ? thread : null;
    }

    protected override void DeliverRows(int set, SampleKind kind, long time)
    {
        Lap lap = Laps[0][set];
        foreach (SiteCounters[] sites in _cpus[set])
        {
            SampleRow row = Sink.Begin(set, kind, time, Since);
            row.Cpu = sites[0].Site.Target.Cpu;
            lap.Evaluate(sites, row.Values);
            Sink.Deliver(row, isFirst: sites == _cpus[set][0]);
        }

        if (_cpus[set].Length > 0)
            return;

        SampleRow total = Sink.Begin(set, kind, time, Since);
        (total.ProcessId, total.ThreadId) = (_processId, _threadId);
        lap.Evaluate(total.Values);
        Sink.Deliver(total);
    }
}
