namespace PmcNet.Perf;

/// <summary>How a plan's events are divided into groups that the kernel accepts.</summary>
/// <param name="Groups">The parts of each group, the leader first.</param>
/// <param name="Refused">For each requested event, why perf_event_open cannot count it, or null.</param>
internal sealed record GroupLayout(IReadOnlyList<IReadOnlyList<EventPart>> Groups, IReadOnlyList<Reason?> Refused)
{
    private readonly bool _hasTemporaryRefusal = Refused.Any(reason => reason is not null && Refusals.IsTemporary(reason.Errno));

    /// <summary>A trial failed during a shortage, so the groups may be smaller than they need be.</summary>
    public bool MetShortage { get; init; }

    /// <summary>The layout reflects a shortage that may pass, so it must not be cached.</summary>
    public bool IsTransient => MetShortage || _hasTemporaryRefusal;
}
