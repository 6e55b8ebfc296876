using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Measures an async flow. <see cref="Flow"/> sums per-thread events; the others are read at the start and end.</summary>
internal sealed class FlowMeter : Meter
{
    /// <summary>How long a stop waits for other threads, which complete a task slightly before they leave the flow.</summary>
    public static readonly TimeSpan DefaultGrace = TimeSpan.FromMilliseconds(50);

    private static readonly Reason Unfinished = Reason.Note(
        "Other threads were still inside the flow, so some of its work is missing. Await all that the flow starts before you stop.");

    private static bool s_isWarm;

    private readonly CountPlan _visitPlan;
    private readonly TargetMeter? _whole;
    private readonly TimeSpan _grace;
    private Flow? _flow;
    private long _elapsed, _openedAt;
    private int _unfinished;

    private FlowMeter(CountPlan plan, TimeSpan grace)
        : base(plan)
    {
        _grace = grace;
        _visitPlan = plan.VisitPlan ??= CountingHost.PlanFor(
            plan.Set.Text, plan.Options with { Scope = CountScope.Thread, IsVisit = true, ThrowIfUnavailable = false });
        for (int i = 0; i < plan.Count && _whole is null; i++)
            _whole = IsWhole(i) ? new TargetMeter(new TargetCounters(plan)) : null;
    }

    public int UnfinishedThreads => _unfinished;

    /// <summary>Where the next region's visits are profiled, or null.</summary>
    public FlowTrees? Trees { get; set; }

    /// <exception cref="PmcException">An event is unavailable and ThrowIfUnavailable is set.</exception>
    public static FlowMeter Create(CountPlan plan, CountingThread thread, TimeSpan grace)
    {
        var meter = new FlowMeter(plan, grace);
        if (plan.Options.ThrowIfUnavailable)
            meter.ThrowIfUnavailable(thread);

        // A dry run, so that the first flow does not count the JIT compilation of the code that stops it.
        if (!s_isWarm)
        {
            s_isWarm = true;
            meter.Begin();
            meter.Open(thread, Edge.Start);
            meter.Close(thread, Edge.Stop);
            meter.End();
        }

        return meter;
    }

    public override void Begin()
    {
        (_flow, _elapsed, _unfinished) = (new Flow(_visitPlan, Trees), 0, 0);
        _whole?.Begin();
        FlowContext.Join(_flow);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Open(CountingThread? caller, Edge edge)
    {
        if (edge == Edge.Resume)
            Settle(waits: !_flow!.IsReadableFromAfar, thenCounts: true);
        _whole?.Open(caller, edge);
        _openedAt = Clock.Now();
        if (caller is not null)
            FlowContext.Continue(_flow!, caller);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Close(CountingThread? caller, Edge edge)
    {
        FlowContext.Interrupt(_flow!);
        _elapsed += Clock.Now() - _openedAt;
        _whole?.Close(caller, edge);
        Settle(waits: edge is Edge.Stop or Edge.Dispose || !_flow!.IsReadableFromAfar, thenCounts: edge == Edge.BeforeRead);

        // Keep visiting while paused, because another thread may resume the flow while this one still runs in it.
        if (edge == Edge.Pause && caller is not null)
            FlowContext.Continue(_flow!, caller);
    }

    public override void Evaluate(Span<CounterValue> values)
    {
        _whole?.Evaluate(values);
        for (int i = 0; i < Plan.Count; i++)
        {
            if (!IsWhole(i))
                values[i] = _flow!.Total(i).WithWarning(_unfinished > 0 ? Unfinished : null);
        }
    }

    public override CounterReading CreateReading(long elapsedNanoseconds)
    {
        var values = new CounterValue[Plan.Count];
        Evaluate(values);
        return new CounterReading(Plan, values, _elapsed) { Origin = _unfinished > 0 ? new ReadingOrigin(_unfinished) : null };
    }

    public override void End()
    {
        _flow!.End();
        FlowContext.Interrupt(_flow);
        FlowContext.DropEnded();
    }

    public override void Dispose() => _whole?.Dispose();

    private bool IsWhole(int index) => Plan.Counters[index] is { IsDuration: true } or { Virtual.AddsUpOverThreads: false };

    private void ThrowIfUnavailable(CountingThread thread)
    {
        _whole?.Counters.ThrowIfAsked(IsWhole);
        ThreadMeter trial = ThreadMeter.Rent(thread, _visitPlan.Set.Text, _visitPlan.Options);
        trial.Dispose();
        for (int i = 0; i < Plan.Count; i++)
        {
            if (!IsWhole(i) && trial.Counters.ObstacleOf(i) is { } reason)
                throw Plan.CannotCount(i, reason);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Settle(bool waits, bool thenCounts)
    {
        FlowContext.Interrupt(_flow!);
        long start = Stopwatch.GetTimestamp();
        for (SpinWait wait = default; waits && _flow!.HasVisitors && Stopwatch.GetElapsedTime(start) < _grace;)
            wait.SpinOnce(sleep1Threshold: 30);
        _unfinished = _flow!.Cut(thenCounts);
    }
}
