using PmcNet.Counting;

namespace PmcNet.Sampling;

/// <summary>Time-based rows for a whole target, or for each of its CPUs.</summary>
internal sealed class TargetIntervalSampler(SamplerContext context) : IntervalSampler(context)
{
    // For each set, the points of each CPU. Empty for one row in total.
    private OpenCounters[][][] _cpus = [];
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
        Intervals.Add(OpenIntervals(target));
        Vet(Intervals[0]);
        _cpus = [.. Intervals[0].Select(interval => Plan.Options.Breakdown == BreakdownBy.Cpu
            ? interval.Counters.Points.GroupBy(point => point.Point!.Target.Cpu).Select(cpu => cpu.ToArray()).ToArray()
            : [])];
        _processId = target.FollowsThreads && Tasks.ProcessesOf(target) is [int process] ? process : null;
        _threadId = target is { Kind: TargetKind.Threads, Ids: [int thread] } ? thread : null;
    }

    protected override void DeliverRows(int set, SampleKind kind, long time)
    {
        IntervalCounters interval = Intervals[0][set];
        foreach (OpenCounters[] points in _cpus[set])
        {
            SampleRow row = Sink.Begin(set, kind, time, Since);
            row.Cpu = points[0].Point!.Target.Cpu;
            interval.Evaluate(points, row.Values);
            Sink.Deliver(row, isFirst: points == _cpus[set][0]);
        }

        if (_cpus[set].Length > 0)
            return;

        SampleRow total = Sink.Begin(set, kind, time, Since);
        (total.ProcessId, total.ThreadId) = (_processId, _threadId);
        interval.Evaluate(total.Values);
        Sink.Deliver(total);
    }
}
