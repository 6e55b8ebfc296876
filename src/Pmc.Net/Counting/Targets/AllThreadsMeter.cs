using System.Runtime.CompilerServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Measures the process with every thread instrumented. A <see cref="TargetMeter"/> supplies the other events.</summary>
internal sealed class AllThreadsMeter : Meter
{
    private static bool s_isWarm;

    private readonly TargetMeter _others;
    private readonly int _counters;
    private readonly bool _canFollow;
    private Reason? _obstacle;

    // The sums over the periods in which the region has run, and the threads as they were when the current period began.
    private Dictionary<int, FollowedThread> _sums = [], _start = [];
    private ThreadGaps _gaps = new([], 0);
    private ThreadGaps? _period;

    private AllThreadsMeter(CountPlan plan, TargetMeter others)
        : base(plan)
    {
        _others = others;
        _counters = plan.Set.Events.Aggregate(0, (bits, e) => bits | (ThreadCounts.SlotOf(plan, e) is { } slot ? 1 << slot : 0));
        _canFollow = (_obstacle = Prepare()) is null;
    }

    public static bool IsNeeded(CountPlan plan) => plan.Options.Scope == CountScope.Process && plan.Host.Kernel.IsSupported
        && plan.Set.Events.Any(e => ThreadCounts.SlotOf(plan, e) is not null);

    /// <exception cref="PmcException">ThrowIfUnavailable is set and an event is unavailable.</exception>
    public static AllThreadsMeter Create(CountPlan plan)
    {
        bool IsOurs(int index) => ThreadCounts.SlotOf(plan, plan.Set.Events[index]) is not null;
        var meter = new AllThreadsMeter(plan, TargetMeter.Create(plan, CountTarget.OwnProcess, among: index => !IsOurs(index)));
        if (meter._obstacle is not null && plan.Options.ThrowIfUnavailable)
        {
            meter.Dispose();
            throw plan.CannotCount(Enumerable.Range(0, plan.Count).First(IsOurs), meter._obstacle);
        }

        // A dry run, so that the first region does not count the JIT compilation of the code that stops it.
        if (!s_isWarm && meter._obstacle is null)
        {
            s_isWarm = true;
            CalibratedPath.Compile(typeof(CountRegion));
            ((Meter)meter).Close(CountingThread.Current, Edge.Stop);
        }

        return meter;
    }

    public override void Begin()
    {
        (_sums, _gaps) = ([], new ThreadGaps([], 0));
        _obstacle = _canFollow ? null : _obstacle;
        _others.Begin();
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Open(CountingThread? caller, Edge edge)
    {
        int id = CountingThread.IdOf(caller);
        if (_canFollow && edge != Edge.AfterRead)
            BeginPeriod(id, edge == Edge.Start ? Plan.Machine : Plan.Machine?.Warm);
        _others.Open(caller, edge);
        if (_canFollow)
            AllThreads.Resume(id);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Close(CountingThread? caller, Edge edge)
    {
        if (_canFollow)
            AllThreads.Leave(CountingThread.IdOf(caller));
        AfterClose(caller, edge);
    }

    public override void Evaluate(Span<CounterValue> values)
    {
        _others.Evaluate(values);
        Counts().Replace(values);
    }

    public override CounterReading CreateReading(long elapsedNanoseconds) => Counts().AddTo(_others.CreateReading(elapsedNanoseconds));

    public override void End()
    {
        if (_period is not null)
            Close(CountingThread.Existing, Edge.Dispose);
    }

    public override void Dispose() => _others.Dispose();

    private static Reason? Prepare() => AllThreads.Prepare() is { } text ? Reason.Of(UnavailableCause.InstrumentationStopped, text) : null;

    private ThreadCounts Counts() => new(Plan, new Dictionary<int, FollowedThread>(_sums), _gaps.Copy(_period), _obstacle);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void BeginPeriod(int callerId, SimulationOptions? machine)
    {
        AllThreads.Leave(callerId);

        // The program may have installed a handler, or attached a debugger, since the last period.
        if ((_obstacle ??= Prepare()) is not null)
            return;

        try
        {
            _period = AllThreads.Begin(_counters, profiled: null, machine);
        }
        catch (PmcException e)
        {
            _obstacle = Reason.Of(e.Cause, e.Message);
            return;
        }

        InstrumentedActivity.Begin();
        _start = AllThreads.Read(withNames: false);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void AfterClose(CountingThread? caller, Edge edge)
    {
        if (_period is not null && Plan.Machine is not null)
            AllThreads.CatchUp();
        Dictionary<int, FollowedThread> now = _period is null ? [] : AllThreads.Read(withNames: true);
        _others.Close(caller, edge);
        foreach (var (index, thread) in now)
        {
            // A thread that ended before the period has its place until no region is open.
            CounterTotals before = _start.TryGetValue(index, out FollowedThread? known) ? known.Totals : default;
            CounterTotals added = ThreadCounts.Sum(thread.Totals, before, sign: -1);
            if (added[(int)Counter.Instructions] != 0 || Libc.ThreadExists(thread.Id))
                _sums[thread.Id] = thread with { Totals = ThreadCounts.Sum(added, _sums.GetValueOrDefault(thread.Id)?.Totals ?? default) };
        }

        _start = now;
        if (_period is not null)
            AllThreads.FindGaps(_period);
        if (edge == Edge.BeforeRead || !_canFollow)
            return;

        if (_period is not null)
        {
            AllThreads.End(_period, profiles: false, simulates: Plan.Machine is not null);
            InstrumentedActivity.End();
            (_gaps, _period) = (_gaps.Copy(_period), null);
        }

        // Another region may still be open.
        AllThreads.Resume(CountingThread.IdOf(caller));
    }
}
