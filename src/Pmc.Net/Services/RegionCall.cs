using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Services;

namespace PmcNet;

/// <summary>One call of a named region, which ends when this is disposed of. The default value measures nothing.</summary>
public readonly struct RegionCall : IDisposable
{
    private readonly OpenCall? _call;
    private readonly long _ticket;

    internal RegionCall(OpenCall call, long ticket) => (_call, _ticket) = (call, ticket);

    /// <summary>Ends the call and adds it to its region. Doing so again, through this value or a copy, does nothing.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void Dispose() => _call?.Finish(_ticket);
}

/// <summary>The state of a measured call. Each thread pools these objects, so that measuring allocates nothing.</summary>
internal sealed class OpenCall
{
    private const int MaxSpares = 16;

    // A request must not be held up for long by work that it left running.
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(2);

    private static readonly Reason Incomplete = Reason.Of(
        UnavailableCause.WrongThread, "Other threads were still inside the flow when the call ended. Await all that the region starts.");

    [ThreadStatic]
    private static OpenCall? t_spare;

    private OpenCall? _nextSpare;
    private int _sparesBelow;
    private CounterValue[] _values = [];
    private RegionTally? _tally;
    private Meter? _meter;
    private int _stripe, _threadId;
    private long _began;

    // Incremented when a call ends, so that disposing of an old RegionCall cannot end a later call.
    private long _ticket;

    /// <summary>For timelines: a call's region, the thread that began it, and when.</summary>
    public static event Action<string, int, long>? Ended;

    /// <summary>Begins a call. The caller must already have called LeaveTranslation.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public static RegionCall Start(CountingThread thread, CountPlan plan, RegionTally tally, int stripe)
    {
        OpenCall call = Prepare(thread, plan, tally, stripe);
        call._meter!.Open(thread, Edge.Start);
        return new RegionCall(call, call._ticket);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public void Finish(long ticket)
    {
        CountingThread? thread = CountingThread.Existing;
        thread?.LeaveTranslation();
        if (Interlocked.CompareExchange(ref _ticket, ticket + 1, ticket) == ticket)
        {
            _meter!.Close(thread, Edge.Dispose);
            Conclude(_meter);
        }

        thread?.ResumeTranslation();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static OpenCall Prepare(CountingThread thread, CountPlan plan, RegionTally tally, int stripe)
    {
        Meter meter = plan.Options.IsCallingThread
            ? ThreadMeter.Rent(thread, plan.Set.Text, plan.Options)
            : FlowMeter.Create(plan, thread, Grace);
        OpenCall call = t_spare ?? new OpenCall();
        t_spare = call._nextSpare;
        (call._meter, call._tally, call._stripe, call._nextSpare) = (meter, tally, stripe, null);
        if (call._values.Length < plan.Count)
            call._values = new CounterValue[plan.Count];
        (call._threadId, call._began) = Ended is null ? (0, 0) : (thread.Id, Clock.Now());
        meter.Begin();
        return call;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Conclude(Meter meter)
    {
        CountPlan plan = meter.Plan;
        Span<CounterValue> values = _values.AsSpan(0, plan.Count);
        meter.Evaluate(values);
        for (int i = 0; meter is FlowMeter { UnfinishedThreads: > 0 } && i < values.Length; i++)
            values[i] = values[i].HasValue ? CounterValue.Unavailable(values[i].Source, Incomplete) : values[i];
        meter.End();
        meter.Dispose();

        _tally!.Add(_stripe, values);
        if (_began != 0)
            Ended?.Invoke(_tally.Name, _threadId, _began);
        plan.Host.ExistingModules?.NotifySample(meter is ThreadMeter own ? own.Counters.Owner.Id : 0, plan.Counters, values);

        OpenCall? top = t_spare;
        (_meter, _tally, _sparesBelow) = (null, null, top is null ? 0 : top._sparesBelow + 1);
        if (_sparesBelow < MaxSpares)
            (_nextSpare, t_spare) = (top, this);
    }
}
