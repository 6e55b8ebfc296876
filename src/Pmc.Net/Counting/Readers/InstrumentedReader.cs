using PmcNet.Instrumentation;

namespace PmcNet.Counting;

/// <summary>
/// The counts that a thread's translated code keeps, each in the slot of its <see cref="Counter"/>. They do not advance while the library
/// itself runs.
/// </summary>
/// <param name="thread">The thread.</param>
/// <param name="machine">What it simulates, or null.</param>
internal sealed unsafe class InstrumentedReader(InstrumentedThread thread, SimulationOptions? machine)
    : CounterReader(machine is null ? CounterTotals.Exact : CounterTotals.Length)
{
    private readonly SimulationOptions? _warm = machine?.Warm;

    // A bit for each slot in use.
    private int _used;

    public bool Simulates => machine is not null;

    public InstrumentedReader Using(Counter counter)
    {
        _used |= 1 << (int)counter;
        return this;
    }

    /// <summary>Gets the thread ready for a region, or says why it cannot run instrumented now.</summary>
    /// <param name="continues">The region has run on this thread before, so it does not start cold again.</param>
    public Reason? Prepare(bool continues = false) => thread.Prepare(_used, machine: continues ? _warm : machine) is { } obstacle
        ? Reason.Of(UnavailableCause.InstrumentationStopped, obstacle)
        : null;

    public override Reason? Snapshot(long* words)
    {
        thread.Read(words, Words);
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) => end[(int)Counter.Stops] == start[(int)Counter.Stops]
        ? CounterTotals.ValueOf((Counter)slot, end[slot] - start[slot])
        : CounterValue.Unavailable(
            CounterTotals.SourceOf((Counter)slot), Reason.Of(UnavailableCause.InstrumentationStopped, thread.LastStop));
}
