namespace PmcNet.Counting;

/// <summary>How a plan's events are dealt into groups that the kernel accepts.</summary>
/// <param name="Groups">The parts of each group, the leader first.</param>
/// <param name="Refused">For each requested event, why perf_event_open cannot count it, or null.</param>
internal sealed record GroupLayout(IReadOnlyList<IReadOnlyList<EventPart>> Groups, IReadOnlyList<Reason?> Refused)
{
    /// <summary>It reflects a shortage that may pass, so it should not be kept.</summary>
    public bool IsTransient { get; } = Refused.Any(reason => reason?.Cause == UnavailableCause.DescriptorLimit);
}
