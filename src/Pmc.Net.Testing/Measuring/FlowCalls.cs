using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.HandOffs;
using PmcNet.Perf;
using PmcNet.Testing.Tracing;

namespace PmcNet.Testing.Measuring;

/// <summary>Counts each call as an async flow, which stays open until its threads are done. This thread waits outside the flow.</summary>
internal sealed unsafe class FlowCalls : CallMeter
{
    private readonly Runner _runner;
    private readonly CountingThread _thread = CountingThread.Current;
    private readonly FlowTrees? _trees;
    private readonly FlowMeter _meter;

    public FlowCalls(CountedEvent counting, Runner runner, bool logs)
    {
        (_runner, _trees, Log) = (runner, logs ? new FlowTrees(counting.Logged.Counter) : null, logs ? new TreeLog() : null);
        string events = $"{counting.Event},allocated_bytes{(counting.Counter is null ? "" : ",syscalls")}";
        CountPlan plan = CountingHost.PlanFor(events, counting.Options with { Scope = CountScope.AsyncFlow });
        _thread.LeaveTranslation();
        _meter = FlowMeter.Create(plan, _thread, FlowMeter.DefaultGrace);
        _meter.Trees = _trees;
        _thread.ResumeTranslation();
    }

    public override CountedCall Count(Workload workload)
    {
        var watch = new HandOffWatch();
        bool hasEnded;
        try
        {
            watch.Run(() => Invoke(workload));
            _runner.Finish(workload, polls: true);
            hasEnded = watch.AwaitEnd(Runner.LongestWaitForStragglers);
        }
        finally
        {
            _thread.LeaveTranslation();
            _meter.Close(_thread, Edge.Stop);
            _meter.End();
            _thread.ResumeTranslation();
        }

        CounterReading reading = _meter.CreateReading(0);
        if (!hasEnded || reading.UnfinishedThreads > 0)
            throw Runner.LeavesWorkBehind();
        if (_trees?.Gap is { } gap)
            throw new BudgetInconclusiveException($"One of the action's threads could not be followed. {gap}");

        Log?.Note(Array.ConvertAll(_trees!.List(), calls => (nint)calls.Tree));
        long Extra(int index) => index < reading.Count && reading[index].HasValue ? reading[index].Value : 0;
        return new CountedCall(reading[0], Extra(1), Extra(2)) { ForcedCollections = watch.Collections };
    }

    public override void Dispose()
    {
        _meter.Dispose();
        Array.ForEach(_trees?.Close() ?? [], calls => calls.Dispose());
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void Invoke(Workload workload)
    {
        _thread.LeaveTranslation();
        _meter.Begin();
        _meter.Open(_thread, Edge.Start);
        _thread.ResumeTranslation();
        workload.Invoke();
    }
}
