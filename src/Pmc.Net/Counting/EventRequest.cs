using PmcNet.Events;

namespace PmcNet.Counting;

/// <summary>Turns what the user typed, and their options, into the events to count.</summary>
internal static class EventRequest
{
    public static EventSet Resolve(CountingHost host, string text, CountOptions options) => host.Encoder.Resolve(text);
}
