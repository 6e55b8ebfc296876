using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>Samples the calling thread by instructions with no PMU: its translated code makes a record at each threshold.</summary>
internal sealed unsafe class InstrumentedSampler(SamplerContext context) : Sampler(context)
{
    private static readonly Reason CallFailed =
        Reason.Of(UnavailableCause.ReadFailed, "The sampled thread could not read its counters at a threshold.");

    private static readonly Reason Gone = Reason.Of(
        UnavailableCause.NoSuchTarget,
        "The thread ended, and what it did after its last sample went with it. Stop sampling on that thread.");

    private static readonly Reason OwnerOnly = Reason.Of(
        UnavailableCause.WrongThread,
        "Only the sampled thread can read this event, and another stopped the sampling. Stop it on that thread.");

    private static readonly ReadFailures NoFailures = new();

    private readonly CountingThread _owner = CountingThread.Current;
    private readonly ReadFailures _failures = new();
    private ThreadCounters? _counters;
    private ThreadRing? _ring;
    private long[] _previous = [], _current = [], _final = [];
    private long _since;
    private bool _isTranslating, _previousFailed;

    private OpenCounters Counters => _counters!;

    public static bool IsWanted(SamplingPlan plan)
    {
        if (plan is not { IsCallingThread: true, Sets: [{ Period: > 0 } set] } || set.Counting.Backend == CountBackend.Hardware)
            return false;

        RequestedEvent trigger = set.Counting.Set.Events[set.Trigger];
        if (trigger.CanonicalName != "instructions" || !CountPlan.CanInstrument(trigger))
            return false;

        // A temporary lack of descriptors, or a group that is too large, does not justify slowing the thread down.
        return set.Counting.AlwaysTranslates
            || GroupPlanner.Plan(plan.Host, [trigger with { Group = null }], PerfTarget.CallingThread, _ => true).Refused[0]
                is { Cause: not (UnavailableCause.GroupDoesNotFit or UnavailableCause.DescriptorLimit) };
    }

    public override void Start()
    {
        _owner.Instrumented!.SetSampling(_ring!.Ring);
        _owner.AddInstrumentedRegions(1, _counters!.Instrumented!.Simulates);
        InstrumentedActivity.Begin();
        _isTranslating = true;
        _since = Sink.StartTime = Clock.Now();
        _previousFailed = !Snapshot(_previous, isOwner: true);
        _failures.Clear();
    }

    public override void Begin() => ReportMappings(0);

    public override void Pump(long deadline)
    {
        Waiter.Wait(Math.Min(deadline, Clock.Now() + Patience));
        Drain();
    }

    public override void Finish()
    {
        Drain();
        Sink.Lost += _ring!.Ring->Lost;
        ReportMappings(StopTime);
        SampleRow row = Begin(HasEnded ? SampleKind.Exit : SampleKind.Stop, StopTime);
        Evaluate(row, _final, _failures, failed: false);
        Sink.Deliver(row);
    }

    public override void Dispose()
    {
        _ring?.Dispose();
        if (_counters is null)
            return;

        _counters.Lock.Enter();
        _counters.RemoveUser();
        _counters.Lock.Exit();
    }

    protected override void Attach()
    {
        SampledSet sampled = Plan.Sets[0];
        CountPlan plan = sampled.ForSampler();

        // The counters are cached, so they are closed when the thread ends. StopCounting then knows that its code cache is gone.
        _counters = _owner.Find(plan.Set.Text, plan.Options) ?? _owner.OpenCached(plan);
        _counters.Lock.Enter();
        _counters.AddUser();
        _counters.Lock.Exit();
        if ((Counters.ObstacleOf(sampled.Trigger) ?? _counters.Instrumented?.Prepare()) is { } obstacle)
            throw sampled.CannotSample(obstacle);
        if (_counters.Instrumented is null)
            throw sampled.CannotSample(Reason.Of(UnavailableCause.NotSupported, "The PMU came and went while sampling began. Try again."));

        Counters.ThrowIfAsked();
        (_previous, _current, _final) = (new long[Counters.Words], new long[Counters.Words], new long[Counters.Words]);
        _ring = new ThreadRing(_owner, Counters, Plan, Waiter.WakeDescriptor);
    }

    protected override void StopCounting()
    {
        if (!_isTranslating)
            return;

        bool isOwner = CountingThread.Existing == _owner;
        _ring!.Close();
        _counters!.Lock.Enter();
        if (_counters.IsDisposed)
        {
            foreach (CounterReader reader in Counters.Readers)
                _failures.Add(reader, Gone);
        }
        else
        {
            Snapshot(_final, isOwner);
            _owner.AddInstrumentedRegions(-1, _counters.Instrumented!.Simulates);
            if (isOwner)
                _owner.Instrumented!.SetSampling(null);
        }

        _counters.Lock.Exit();
        InstrumentedActivity.End();
    }

    private bool Snapshot(long[] snapshot, bool isOwner)
    {
        fixed (long* words = snapshot)
        {
            for (int i = 0; i < Counters.Readers.Length; i++)
            {
                CounterReader reader = Counters.Readers[i];
                if ((reader is UsageReader && !isOwner ? OwnerOnly : reader.Snapshot(words + reader.Offset)) is { } reason)
                    _failures.Add(reader, reason);
            }
        }

        return !_failures.Any;
    }

    private void ReportMappings(long time)
    {
        if (Plan.Options.OnProcessChange is not null)
            Tasks.Describe(Environment.ProcessId, time).ForEach(Sink.Report);
    }

    private SampleRow Begin(SampleKind kind, long time)
    {
        SampleRow row = Sink.Begin(0, kind, time, _since);
        (row.ProcessId, row.ThreadId, _since) = (Environment.ProcessId, _owner.Id, time);
        return row;
    }

    private void Drain()
    {
        for (long unread = _ring!.Unread; unread > 0; unread--)
        {
            ReadOnlySpan<long> record = _ring.Oldest;
            SampleRow row = Begin(SampleKind.Threshold, ThreadRing.TimeOf(record));
            ref readonly SampleHeader header = ref ThreadRing.HeaderOf(record);
            (row.Cpu, row.InstructionPointer, row.Period) = (header.Cpu, header.Address, Plan.Sets[0].Period * header.Periods);
            if (Plan.Options.CallChains)
            {
                ReadOnlySpan<ulong> returns = _ring.ReturnAddressesOf(record);
                Span<ulong> frames = row.ReserveFrames(row.FrameCount = returns.Length + 1);
                frames[0] = row.InstructionPointer;
                returns.CopyTo(frames[1..]);
            }

            _ring.ToSnapshot(record, _current);
            Evaluate(row, _current, NoFailures, failed: header.HasFailedCall);
            (_previous, _current) = (_current, _previous);
            _ring.Release();
            Sink.Deliver(row);
        }
    }

    private void Evaluate(SampleRow row, long[] snapshot, ReadFailures failures, bool failed)
    {
        fixed (long* start = _previous, end = snapshot)
        {
            for (int i = 0; i < row.Count; i++)
            {
                CounterValue value = Counters.Evaluate(i, start, end, failures);
                bool isTranslated = value.Source is CounterSource.Instrumented or CounterSource.Simulated;
                row.Values[i] = (failed || _previousFailed) && value.HasValue && !isTranslated
                    ? CounterValue.Unavailable(value.Source, CallFailed)
                    : ThreadMeter.IsPerturbed(row.Events[i], value.Source, translated: true) ? value.AsPerturbed() : value;
            }
        }

        _previousFailed = failed;
    }
}
