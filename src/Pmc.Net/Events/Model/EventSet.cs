namespace PmcNet.Events;

/// <summary>An event string, resolved against a machine: what the counting and sampling layers consume.</summary>
/// <param name="Text">The string as typed.</param>
/// <param name="Events">One entry for each item typed, in order, then those that metrics added.</param>
internal sealed record EventSet(string Text, IReadOnlyList<RequestedEvent> Events);
