using PmcNet.Events;
using PmcNet.Instrumentation;

namespace PmcNet.Counting;

/// <summary>The counts that a thread's translated code keeps. They do not advance while the library itself runs.</summary>
internal sealed unsafe class InstrumentedReader(InstrumentedThread thread) : CounterReader(CounterTotals.Length)
{
    // A bit for each slot in use. A slot is the number of a Counter.
    private int _used;

    /// <summary>The slot that counts the same as this event, or null.</summary>
    public static int? SlotOf(RequestedEvent requested) => requested switch
    {
        _ when requested.HasPrivilegeModifier && requested.Parts.Any(part => part.ExcludeUser || !part.ExcludeKernel) => null,
        { Parts: [{ HybridCpus: not null }] or [{ ExcludeHost: true }, ..] } => null,
        _ => (int?)CounterTotals.CounterFor(requested.CanonicalName),
    };

    public InstrumentedReader Using(int slot)
    {
        _used |= 1 << slot;
        return this;
    }

    /// <summary>Gets the thread ready for a region, or says why it cannot run instrumented now.</summary>
    public Reason? Prepare() =>
        thread.Prepare(_used) is { } obstacle ? Reason.Of(UnavailableCause.InstrumentationStopped, obstacle) : null;

    public override Reason? Snapshot(long* words)
    {
        thread.Read(words);
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) => end[(int)Counter.Stops] == start[(int)Counter.Stops]
        ? CounterValue.Exact(CounterSource.Instrumented, end[slot] - start[slot])
        : CounterValue.Unavailable(CounterSource.Instrumented, Reason.Of(UnavailableCause.InstrumentationStopped, thread.LastStop));
}
