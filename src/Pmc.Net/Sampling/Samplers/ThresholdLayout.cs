using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>
/// An event set grouped under its trigger, the event with the threshold, because a sample carries only its own group's counts. There is one
/// group for each core type or uncore box that the trigger covers.
/// </summary>
internal sealed class ThresholdLayout
{
    private static readonly Reason DoesNotFit = Reason.Of(
        UnavailableCause.GroupDoesNotFit,
        "The event cannot share a group with the one that makes the samples, for want of counters or because it is on another PMU. "
        + "Put it in a further event set.");

    private static readonly Reason NotInstrumentable = Reason.Of(
        UnavailableCause.NotSupported,
        "The instrumented source samples only instructions, by a fixed threshold, on the calling thread, with one event set.");

    private readonly SampledSet _set;
    private readonly Reason?[] _refused;

    /// <exception cref="PmcException">
    /// The trigger cannot be sampled, or ThrowIfUnavailable is set and another event is unavailable.
    /// </exception>
    public ThresholdLayout(SampledSet set, PerfTarget probe)
    {
        _set = set;
        CountPlan plan = set.Counting;

        // The planner fills groups in order, so the trigger goes first. Braces are ignored, since all events share one group.
        int[] order = [set.Trigger, .. Enumerable.Range(0, plan.Count).Where(i => i != set.Trigger)];
        RequestedEvent[] reordered = [.. order.Select(i => plan.Set.Events[i] with { Group = null })];
        GroupLayout layout = GroupPlanner.Plan(plan.Host, reordered, probe, plan.NeedsPerfEvent);
        List<EventPart>[] planned =
            [.. layout.Groups.Select(group => group.Select(part => part with { Index = order[part.Index] }).ToList())];

        _refused = new Reason?[plan.Count];
        for (int i = 0; i < order.Length; i++)
        {
            _refused[order[i]] = plan.IsSimulated(reordered[i]) ? Reasons.NotSimulated
                : plan.IsForcedToInstrument(reordered[i]) ? NotInstrumentable
                : layout.Refused[i];
        }

        if (_refused[set.Trigger] is { } refusal)
        {
            bool hasSubstitute = refusal.Cause == UnavailableCause.NoPmu && plan.Backend == CountBackend.Auto;
            throw set.CannotSample(hasSubstitute ? refusal.And($"Or sample cpu-clock. {NotInstrumentable.Text}") : refusal);
        }

        Groups = [.. planned.Where(group => group.Exists(part => part.Index == set.Trigger)).Select(group => Complete(group, planned))];
        for (int i = 0; i < plan.Count; i++)
        {
            if (plan.Set.Events[i].Kind == RequestedEventKind.Perf && !Groups.All(group => group.Exists(part => part.Index == i)))
                _refused[i] ??= DoesNotFit;
            if (_refused[i] is { } reason && plan.Options.ThrowIfUnavailable)
                throw plan.CannotCount(i, reason);
        }

        Array.ForEach(Groups, group => group.RemoveAll(part => _refused[part.Index] is not null));
        Missing = [.. _refused.Select((reason, i) =>
            reason is null ? default : plan.Unavailable(i, reason))];
    }

    /// <summary>The parts of each group, the trigger first.</summary>
    public List<EventPart>[] Groups { get; }

    /// <summary>A row's values before the counts are filled in.</summary>
    public CounterValue[] Missing { get; }

    /// <summary>The attributes to open a group with.</summary>
    /// <param name="group">One of <see cref="Groups"/>.</param>
    /// <param name="layout">What its samples hold.</param>
    /// <param name="bits">The attach point's attribute bits.</param>
    /// <param name="wakesAtOnce">Wake the delivery thread at each sample, instead of when the ring is half full.</param>
    /// <param name="pins">False lets groups share the counters, where more sample at once than may fit.</param>
    public PerfEventAttr[] AttributesOf(List<EventPart> group, SampleLayout layout, PerfEventBits bits, bool wakesAtOnce, bool pins)
    {
        PerfEventAttr[] members = [.. group.Select(part => part.WithBits(bits).Attr)];
        ref PerfEventAttr leader = ref members[0];
        leader.SampleType = (ulong)layout.Fields;
        leader.SamplePeriod = _set.Frequency > 0 ? _set.Frequency : (ulong)_set.Period;
        leader.SampleUserRegisters = layout.UserStackBytes > 0 ? PerfSampling.X64UnwindRegisters : 0;
        leader.SampleUserStack = (uint)layout.UserStackBytes;
        leader.WakeupEvents = wakesAtOnce ? 1u : 0;
        leader.Bits |= (_set.Frequency > 0 ? PerfEventBits.Frequency : 0)
            | (PerfEventBits)((ulong)(group[0].Encoded.WantsMostPrecise ? 3 : group[0].Encoded.PreciseIp) << PerfSampling.PreciseShift);

        // Newer kernels want privilege for kernel frames in a stack trace, even from an event that excludes kernel mode.
        if (leader.Bits.HasFlag(PerfEventBits.ExcludeKernel))
            leader.Bits |= PerfEventBits.ExcludeCallchainKernel;

        // Pin the group: multiplexed, it would miss thresholds, and the times of a per-CPU thread event would not reveal that.
        if (pins && group.Exists(part => !part.IsSoftware))
            leader.Bits |= PerfEventBits.Pinned;
        return members;
    }

    /// <summary>Why the kernel counts the group but does not sample it.</summary>
    public Reason Explain(int errno, List<EventPart> group, PerfTarget target) =>
        Refusals.OfSampling(_set.Counting.Host.Kernel, errno, _set.Frequency) ?? _set.Counting.Host.Explain(errno, group[0], target);

    private List<EventPart> Complete(List<EventPart> group, List<EventPart>[] planned)
    {
        // Software events can join a core group, and one core group can join a software trigger. Uncore groups take neither.
        IEnumerable<EventPart> guests = group[0].IsSoftware
            ? planned.FirstOrDefault(other => other[0].Encoded is { IsCore: true, HybridCpus: null }) ?? []
            : planned.FirstOrDefault(other => other[0].IsSoftware && group[0].Encoded.IsCore) ?? [];
        return [.. group.Concat(guests).OrderBy(part => part.Index != _set.Trigger)];
    }
}
