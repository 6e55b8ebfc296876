using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>Adds up samples by call stack, and checks their sum against the event's counter.</summary>
internal sealed class SampledRecorder : Recorder
{
    // The kernel's default for kernel.perf_event_max_stack, and the fixed limit of the instrumented source.
    private const int UsualMaxFrames = 127;

    // One level of a saved profile is kept for the root of the cut stacks.
    private const int SavedMaxFrames = ProfileFlaws.MaxDepth - 1;

    // The kernel's timer fires at most every 10 µs, although a sample reports the period that was asked for.
    public const long ShortestClockPeriod = 10_000;

    private readonly AddressTree _tree = new();
    private readonly AddressSpaces _spaces = new();
    private readonly int _kernelMaxFrames = KernelMaxFrames;
    private readonly CounterInfo _event;
    private readonly bool _isClock;
    private readonly SamplingSession? _sampling;
    private readonly CountingThread? _sampledThread;
    private long _samples, _sampledCost, _cutCost;
    private bool _wasStoppedElsewhere, _isInstrumented;

    public SampledRecorder(string eventName, CounterInfo counter, ProfileOptions options)
    {
        _event = counter;
        _isClock = counter.Requested.CanonicalName is "cpu-clock" or "task-clock";
        _sampledThread = options is { Scope: CountScope.Thread, Target: null } ? CountingThread.Current : null;
        try
        {
            _spaces.ListenTo(options.Target);
            _sampling = Pmc.StartSampling(eventName, OnSample, new SamplingOptions
            {
                Scope = options.Scope,
                Target = options.Target,
                Frequency = options.Frequency,
                CallChains = options.CallStacks,
                OnProcessChange = _spaces.Apply,
            });
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public static int KernelMaxFrames => Kernel.Real.ReadSetting("perf_event_max_stack") ?? UsualMaxFrames;

    public long Samples => Volatile.Read(ref _samples);

    public int DistinctStacks => _tree.Nodes.Length;

    public override Task Completion => _sampling!.Completion;

    private int MaxFrames => _isInstrumented ? UsualMaxFrames : Math.Min(_kernelMaxFrames, SavedMaxFrames);

    public override void End(CountingThread? caller)
    {
        _wasStoppedElsewhere = _sampledThread is not null && caller != _sampledThread;
        _sampling!.Dispose();
    }

    public override Profile Build()
    {
        SamplingSummary summary = _sampling!.Stop();
        long? counted = CountedTotal(summary);
        if (counted is { } total)
        {
            // Periods can add up to a little more than the count, while the kernel adjusts them to a frequency.
            if (_sampledCost > total)
                _tree.Scale(from: _sampledCost, to: total);
            _tree.AddCost(_tree.Child(AddressTree.Root, Site.NotSampled), Math.Max(total - _sampledCost, 0));
        }

        return new ProfileBuilder(_spaces.SymbolsOf)
            .Build(_tree, ProfileBuilder.Describe(_event.Requested.CanonicalName ?? _event.Name, _event.Unit) with
            {
                Samples = _samples,
                LostSamples = summary.Lost,
                Notes = [.. summary.Notes, .. Notes(summary, Math.Max(counted ?? 0, _sampledCost))],
            });
    }

    public override void Dispose()
    {
        _spaces.Dispose();
        base.Dispose();
    }

    /// <summary>A throttled event stops counting. For a clock, the time for which the event was scheduled gives the true total.</summary>
    private long? CountedTotal(SamplingSummary summary) =>
        summary.Totals[0][0] is not { HasValue: true } count ? null : _isClock && summary.Throttled > 0 ? count.TimeRunning : count.Value;

    private IEnumerable<string> Notes(SamplingSummary summary, long total)
    {
        if (summary.Throttled > 0)
        {
            yield return Markers.ThrottledNote + (_isClock ? ". " : ", so the total is too low. ")
                + "Sample less often, or raise kernel.perf_event_max_sample_rate.";
        }

        if (_wasStoppedElsewhere)
            yield return StoppedElsewhere;

        if (_samples == 0)
        {
            yield return "No sample was taken. Profile a longer region, or sample more often.";
        }
        else if (_sampledCost < total * Markers.EnoughSampled)
        {
            yield return $"The samples cover {TextReport.Percent(_sampledCost, total)} of the total. The rest is listed as "
                + $"{Markers.NotSampled}, so the methods' costs are too low. That happens when samples are too frequent, lost or "
                + "limited to user mode, and when threads run for only a few periods.";
        }

        if (_cutCost > 0)
        {
            yield return TextReport.Percent(_cutCost, total)
                + Invariant($" of the total has call stacks that were cut at {MaxFrames} frames. ")
                + $"They are listed under {Markers.CutStacks}, and are missing from the totals of their outer callers. "
                + (_isInstrumented ? "That is the limit of the instrumented source. Sample cpu-clock for deeper stacks."
                    : _kernelMaxFrames < SavedMaxFrames ? Invariant($"Raise kernel.perf_event_max_stack, up to {SavedMaxFrames}.")
                    : "That is the most that a profile holds.");
        }
    }

    private void OnSample(in Sample sample)
    {
        if (sample.Kind != SampleKind.Threshold)
            return;

        long cost = _isClock ? Math.Max(sample.Period, ShortestClockPeriod) : sample.Period;
        int space = _spaces.IndexOf(sample.ProcessId ?? Environment.ProcessId);
        (_samples, _sampledCost, _isInstrumented) = (_samples + 1, _sampledCost + cost, sample[0].Source == CounterSource.Instrumented);
        if (sample.CallChain.IsEmpty)
        {
            _tree.Add([sample.InstructionPointer], sample.IsKernelMode ? 1 : 0, space, cost);
            return;
        }

        // Nothing marks a stack as cut, so one that reaches the limit is taken to be.
        bool isCut = sample.CallChain.Length >= MaxFrames;
        _cutCost += isCut ? cost : 0;
        _tree.Add(isCut ? sample.CallChain[..MaxFrames] : sample.CallChain, sample.KernelFrames, space, cost, isCut);
    }
}
