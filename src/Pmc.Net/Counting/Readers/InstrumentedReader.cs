using PmcNet.Events;
using PmcNet.Instrumentation;

namespace PmcNet.Counting;

/// <summary>The counts that a thread's translated code keeps. They stand still while the library itself runs.</summary>
internal sealed unsafe class InstrumentedReader(InstrumentedThread thread) : CounterReader(3)
{
    private const int Instructions = 0, Branches = 1, Stops = 2;

    private bool _needsBranches;

    /// <summary>The slot that counts the same as this event, or null.</summary>
    public static int? SlotOf(RequestedEvent requested) => requested switch
    {
        _ when requested.HasPrivilegeModifier && requested.Parts.Any(part => part.ExcludeUser || !part.ExcludeKernel) => null,
        { Parts: [{ HybridCpus: not null }] or [{ ExcludeHost: true }, ..] } => null,
        { CanonicalName: "instructions" } => Instructions,
        { CanonicalName: "branches" } => Branches,
        _ => null,
    };

    public InstrumentedReader Using(int slot)
    {
        _needsBranches |= slot == Branches;
        return this;
    }

    /// <summary>Gets the thread ready for a region, or says why it cannot run instrumented now.</summary>
    public Reason? Prepare() =>
        thread.Prepare(_needsBranches) is { } obstacle ? Reason.Of(UnavailableCause.InstrumentationStopped, obstacle) : null;

    public override Reason? Snapshot(long* words)
    {
        (words[Instructions], words[Branches]) = thread.Counts;
        words[Stops] = thread.Stops;
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) => end[Stops] == start[Stops]
        ? CounterValue.Exact(CounterSource.Instrumented, end[slot] - start[slot])
        : CounterValue.Unavailable(CounterSource.Instrumented, Reason.Of(UnavailableCause.InstrumentationStopped, thread.LastStop));
}
