using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>
/// Takes a session's records as the kernel wrote them, in place of rows. In such a session every event samples by itself, and all do so
/// at once. A tracepoint that has no threshold is sampled each time that it fires, with its fields.
/// </summary>
internal interface IRawRecords : IRecordHandler
{
    /// <summary>Whether to report each time that one of the target's threads gets or loses a CPU.</summary>
    bool WantsSwitches { get; }

    /// <summary>How much of the user's stack each sample has a copy of. Only x64 may ask for any.</summary>
    int UserStackBytes => 0;

    /// <summary>Called before any record, on the thread that starts the session. The event that reports changes comes last.</summary>
    void Open(IReadOnlyList<RawEvent> events)
    {
    }

    /// <summary>The rings are empty for now.</summary>
    void Drained()
    {
    }

    /// <summary>At the end, gives the number of an event's samples that the kernel dropped (Linux 6.0).</summary>
    void Lost(ulong eventId, long samples)
    {
    }
}

/// <summary>An event as it was opened, with the ids that its records have on the target's threads and CPUs.</summary>
/// <param name="Requested">Null for the event that only reports changes.</param>
/// <param name="Encoded">The part of it.</param>
/// <param name="Attr">The attributes.</param>
/// <param name="Ids">One for each descriptor.</param>
internal sealed record RawEvent(RequestedEvent? Requested, EncodedEvent? Encoded, PerfEventAttr Attr, ulong[] Ids);
