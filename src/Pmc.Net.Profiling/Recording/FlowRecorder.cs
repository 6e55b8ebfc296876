using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>Takes an exact profile of the calling code's async flow, on whichever threads it runs.</summary>
internal sealed class FlowRecorder : ExactRecorder
{
    private static readonly CountOptions Counting = new() { Scope = CountScope.AsyncFlow, Backend = CountBackend.Simulated };

    private readonly FlowTrees _trees;
    private readonly FlowMeter _meter;

    /// <param name="owner">The calling thread, which has left translated code.</param>
    /// <param name="profiled">The event.</param>
    /// <param name="keepsStacks">Whether the profile has call stacks.</param>
    public FlowRecorder(CountingThread owner, ExactEvent profiled, bool keepsStacks)
        : base(profiled, keepsStacks)
    {
        ThreadRecorder.Prepare(owner, profiled.Machine);
        CountPlan plan = CountingHost.PlanFor(profiled.Name, Counting with { Simulation = profiled.Machine });
        _meter = FlowMeter.Create(plan, owner, FlowMeter.DefaultGrace);
        _meter.Trees = _trees = new FlowTrees(profiled.Counter);
        _meter.Begin();
        _meter.Open(owner, Edge.Start);
    }

    public override void End(CountingThread? caller)
    {
        _meter.Close(caller, Edge.Stop);
        CounterReading count = _meter.CreateReading(0);
        _meter.End();
        _meter.Dispose();
        foreach (CallTreeHandle calls in _trees.Close())
            Add(calls);

        Failure = count[0].HasValue ? null : count[0].Details;
        if (count.UnfinishedThreads > 0)
            Notes.Add($"{Markers.PartialNote} {count[0].Reason}");
        if (_trees.Gap is { } gap)
            Notes.Add($"{Markers.PartialNote} One of the flow's threads is missing. {gap}");
    }
}
