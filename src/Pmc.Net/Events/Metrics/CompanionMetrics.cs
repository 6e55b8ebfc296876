namespace PmcNet.Events;

/// <summary>Finds the built-in metric to show beside an event, from the events that happen to be counted with it.</summary>
internal static class CompanionMetrics
{
    /// <param name="events">The events that were counted.</param>
    /// <param name="index">The one to find a metric for.</param>
    /// <param name="candidates">Metrics in order of preference. Each goes beside its first input.</param>
    /// <param name="countOf">Gives a count by its index in <paramref name="events"/>.</param>
    /// <param name="elapsedNanoseconds">Stands in for <c>duration_time</c>.</param>
    public static MetricValue? Of(
        IReadOnlyList<RequestedEvent> events, int index, IReadOnlyList<BoundMetric> candidates, Func<int, Operand> countOf,
        long elapsedNanoseconds)
    {
        RequestedEvent subject = events[index];
        return candidates.Where(metric => MetricPlanner.IsSameEvent(metric.Inputs[0], subject))
            .Select(metric => metric.Evaluate(input => input == 0 ? countOf(index) : CountOf(metric.Inputs[input])))
            .FirstOrDefault(value => value.HasValue);

        Operand CountOf(RequestedEvent wanted)
        {
            if (wanted.CanonicalName == "duration_time")
                return new Operand(elapsedNanoseconds);

            // Inputs must count at the same privilege levels: kernel-mode instructions over user-mode cycles is not an IPC.
            var matches = Enumerable.Range(0, events.Count).Where(i => MetricPlanner.IsSameEvent(wanted, events[i])
                && (wanted.Parts[0].IsCore
                    ? MetricPlanner.HasSameFilter(subject, events[i])
                    : subject.Parts is not [{ ExcludeUser: true }, ..]));
            return matches.OrderBy(i => events[i].Group != subject.Group).Select(countOf)
                .DefaultIfEmpty(Operand.None("It was not counted.")).First();
        }
    }
}
