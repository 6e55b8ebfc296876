using System.Numerics;
using PmcNet.Counting;
using PmcNet.Events;
using static System.FormattableString;

namespace PmcNet.Sampling;

/// <summary>Event sets and their options, resolved and checked against each other.</summary>
internal sealed class SamplingPlan
{
    public const int MaxSets = 64, MaxRawEvents = 4096;

    /// <exception cref="EventSyntaxException">A string is malformed, or has two thresholds.</exception>
    /// <exception cref="ArgumentException">The sets and the options contradict each other.</exception>
    public SamplingPlan(IReadOnlyList<string> eventSets, SamplingOptions options)
    {
        ArgumentNullException.ThrowIfNull(eventSets);
        if (eventSets.Count is 0 or > MaxSets)
            throw new ArgumentException(Invariant($"Give from 1 to {MaxSets} event sets, not {eventSets.Count}."), nameof(eventSets));

        Options = options;
        IsCallingThread = options.Counting.IsCallingThread;
        IEnumerable<CountPlan> plans = eventSets.Select(events => CountingHost.PlanFor(events, options.Counting));
        Sets = [.. (options.Raw is null ? plans : plans.SelectMany(OneForEachEvent)).Select(plan => new SampledSet(plan, options))];
        Target = options.Counting.EffectiveTarget ?? CountTarget.Threads(Math.Max(CountingThread.Current.Id, 1)) with { Inherit = false };
        if (FindContradiction() is { } problem)
            throw new ArgumentException(problem, nameof(options));
    }

    public SamplingOptions Options { get; }

    public SampledSet[] Sets { get; }

    public CountingHost Host => Sets[0].Counting.Host;

    /// <summary>What is sampled, with the calling thread and this process as targets.</summary>
    public CountTarget Target { get; }

    public bool IsCallingThread { get; }

    public bool IsEventBased => Sets[0].Trigger >= 0;

    public int RingSize => (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(Options.BufferSize, Environment.SystemPageSize));

    /// <summary>Whether only one set counts at a time.</summary>
    public bool TakesTurns => Sets.Length > 1 && Options.Raw is null;

    private static IEnumerable<CountPlan> OneForEachEvent(CountPlan all) => all.Set.Events.Select(e =>
        new CountPlan(all.Host, new EventSet(all.Set.Text, [e with { Group = null }]), all.Options));

    private string? FindContradiction() =>
        Sets.Length > MaxRawEvents ? Invariant($"At most {MaxRawEvents} events can be recorded, and these are {Sets.Length}.")
        : Options.Scope == CountScope.AsyncFlow ? "An async flow cannot be sampled. Sample the process, or count the flow."
        : Options is { Period: > 0, Frequency: > 0 } ? "Both Period and Frequency are set. Set only one."
        : Sets.Any(set => set.Trigger >= 0 != IsEventBased) ? "Some event sets have a threshold and others have none. "
            + "Give one to all or to none."
        : IsEventBased ? null
        : Options.CallChains || Options.OnProcessChange is not null
            ? "Call chains and process changes come with event-based samples. Give an event a threshold (:ebs=N), "
                + "or set Period or Frequency."
        : Options.Breakdown == (Target.FollowsThreads ? BreakdownBy.Cpu : BreakdownBy.Thread)
            ? $"Rows of {Target} cannot be broken down by {Options.Breakdown}. "
                + "Threads are told apart where threads are sampled, and CPUs where those are."
        : null;
}

/// <summary>One event set, and the event that makes its samples.</summary>
internal sealed class SampledSet
{
    private static readonly RequestedEvent Placeholder =
        new() { Name = "duration_time", CanonicalName = "duration_time", Kind = RequestedEventKind.Tool };

    public SampledSet(CountPlan counting, SamplingOptions options)
    {
        Counting = counting;
        IReadOnlyList<RequestedEvent> events = counting.Set.Events;
        int[] asked = [.. Enumerable.Range(0, events.Count).Where(i => events[i].SamplePeriod > 0 || events[i].SampleFrequency > 0)];
        if (asked.Length > 1)
            throw Error("Only one event of a set can have a threshold or a frequency. Put this one in a set of its own.", asked[1]);

        Trigger = asked.Length > 0 ? asked[0] : options.Period > 0 || options.Frequency > 0 ? 0 : -1;
        if (Trigger >= 0)
        {
            RequestedEvent trigger = events[Trigger];
            if (trigger.Kind != RequestedEventKind.Perf)
            {
                throw Error(
                    $"'{trigger.Name}' is only read, so it cannot make samples. Sample by another event, and name this one after it.",
                    Trigger);
            }

            if (trigger.SamplePeriod > long.MaxValue)
                throw Error("The threshold must be less than 2^63.", Trigger);
            HasRawData = options.Raw is not null && trigger.Parts is [{ Type: GenericEvents.Tracepoint }];
            (Period, Frequency) = asked.Length > 0 ? ((long)trigger.SamplePeriod, trigger.SampleFrequency)
                : HasRawData ? (1, 0)
                : (options.Period, (ulong)options.Frequency);
        }

        ReadAtDelivery = [.. Enumerable.Range(0, events.Count).Where(i => IsReadAtDelivery(events[i]))];
        EventSyntaxException Error(string problem, int index) => new(problem, counting.Set.Text, events[index].Position);
    }

    public CountPlan Counting { get; }

    /// <summary>The position of the event with the threshold, or -1.</summary>
    public int Trigger { get; }

    /// <summary>0 if the set is sampled by frequency.</summary>
    public long Period { get; }

    public ulong Frequency { get; }

    public bool HasRawData { get; }

    /// <summary>A tracepoint can count more than 1 each time that it fires. Unless it may say so, it makes that many samples.</summary>
    public bool SamplesHavePeriod => Frequency > 0 || (HasRawData && Period == 1);

    /// <summary>The positions of the events that <see cref="DeliveryCounters"/> supplies instead of the sampler.</summary>
    public int[] ReadAtDelivery { get; }

    /// <summary>The plan for a sampler: the same positions, with a harmless event in place of each that is read at delivery.</summary>
    public CountPlan ForSampler()
    {
        // The NUL prefix keeps this plan from matching a region's plan in the thread's cache.
        var set = new EventSet("\0" + Counting.Set.Text, [.. Counting.Set.Events.Select(e => IsReadAtDelivery(e) ? Placeholder : e)]);
        return new CountPlan(Counting.Host, set, Counting.Options);
    }

    public PmcException CannotSample(Reason reason) => reason.ToException($"'{Counting.Counters[Trigger].Name}' cannot be sampled");

    private bool IsReadAtDelivery(RequestedEvent e) =>
        e.Kind == RequestedEventKind.Virtual || (e.Kind == RequestedEventKind.Tool && (Trigger >= 0 || e.CanonicalName == "duration_time"));
}
