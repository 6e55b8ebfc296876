using PmcNet.Events;

namespace PmcNet.Counting;

/// <summary>Gives events their <see cref="CountOptions.Filters"/>.</summary>
internal static class EventFilters
{
    // The kernel takes less than a page.
    private const int MaxLength = 4000;

    /// <param name="text">The event string.</param>
    /// <param name="events">Its events.</param>
    /// <param name="filters">One for each item of the string.</param>
    /// <exception cref="ArgumentException">There are too many filters, or one is too long or is not for a tracepoint.</exception>
    public static RequestedEvent[] Apply(string text, IReadOnlyList<RequestedEvent> events, IReadOnlyList<string?> filters)
    {
        // The events of a pattern have the same position, and a leader that was added has no text there.
        bool IsTyped(RequestedEvent e) => e.Text.Length > 0 && text.AsSpan(Math.Min(e.Position, text.Length)).StartsWith(e.Text);
        List<int> items = [.. events.Where(IsTyped).Select(e => e.Position).Distinct().Order()];
        if (filters.Count > items.Count)
            throw new ArgumentException($"There are more filters than the events of '{text}'.");

        return [.. events.Select(
            e => IsTyped(e) && filters.ElementAtOrDefault(items.IndexOf(e.Position)) is { } filter ? With(e, filter) : e)];
    }

    private static RequestedEvent With(RequestedEvent e, string filter) =>
        e.Kind != RequestedEventKind.Perf || e.Parts.Any(part => part.Type != GenericEvents.Tracepoint)
            ? throw new ArgumentException($"Only tracepoints take a filter, and '{e.Name}' is none.")
        : string.IsNullOrWhiteSpace(filter) || filter.Length > MaxLength || filter.Contains('\0')
            ? throw new ArgumentException($"The filter of '{e.Name}' must be text of 1 to {MaxLength} characters.")
        : e.WithParts(part => part with { Filter = filter });
}
