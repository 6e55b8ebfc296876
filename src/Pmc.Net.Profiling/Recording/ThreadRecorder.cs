using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>Takes an exact profile of the calling thread.</summary>
internal sealed unsafe class ThreadRecorder : ExactRecorder
{
    private readonly CountingThread _owner;
    private readonly InstrumentedThread _thread;
    private readonly long _stops;

    /// <param name="owner">The calling thread, which has left translated code.</param>
    /// <param name="profiled">The event.</param>
    /// <param name="keepsStacks">Whether the profile has call stacks.</param>
    public ThreadRecorder(CountingThread owner, ExactEvent profiled, bool keepsStacks)
        : base(profiled, keepsStacks)
    {
        (_owner, _thread) = (owner, Prepare(owner, profiled.Machine));
        CallTreeHandle calls =
            CallTreeHandle.TryCreate(profiled.Counter) ?? throw CannotStart("It could not map its tree: check the limit on address space.");
        Add(calls);
        _thread.BeginProfile(calls.Tree);
        _stops = _thread.Stops;
        owner.AddInstrumentedRegions(1, profiled.IsSimulated);
    }

    /// <exception cref="PmcException">The thread cannot run instrumented.</exception>
    /// <exception cref="InvalidOperationException">An exact profile is recording it.</exception>
    public static InstrumentedThread Prepare(CountingThread owner, SimulationOptions? machine)
    {
        if (owner.TryInstrument(out InstrumentedThread? thread) is { } refusal)
            throw CannotStart(refusal.Text);
        if (thread!.IsProfiled)
            throw new InvalidOperationException("This thread is already being profiled.");
        return thread.Prepare(beginsProfile: true, machine: machine) is { } obstacle ? throw CannotStart(obstacle) : thread;
    }

    public override void End(CountingThread? caller)
    {
        _owner.AddInstrumentedRegions(-1, Event.IsSimulated);
        if (caller != _owner)
        {
            _owner.AbandonProfile();
            Failure = Reason.Of(
                UnavailableCause.WrongThread,
                "It began on one thread and was stopped on another, as happens after an await. Give it the scope AsyncFlow.");
            return;
        }

        _owner.EndProfile();
        Failure = _thread.Stops != _stops ? Reason.Of(UnavailableCause.InstrumentationStopped, _thread.LastStop) : null;
    }
}
