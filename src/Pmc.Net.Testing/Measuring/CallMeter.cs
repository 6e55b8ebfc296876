using PmcNet.Testing.Tracing;

namespace PmcNet.Testing.Measuring;

/// <summary>What was counted in one call of an action.</summary>
/// <param name="Value">The budget's event.</param>
/// <param name="Bytes">The managed memory that it allocated.</param>
/// <param name="SystemCalls">Its system calls, or 0 if it was not instrumented.</param>
internal readonly record struct CountedCall(CounterValue Value, long Bytes, long SystemCalls)
{
    /// <summary>The garbage collections that the meter itself forced.</summary>
    public int ForcedCollections { get; init; }

    /// <summary>The nanoseconds that the call took, if it put its thread to sleep.</summary>
    public long Waited { get; init; }
}

/// <summary>Counts single calls of an action in one scope. The calling thread owns it.</summary>
internal abstract class CallMeter : IDisposable
{
    /// <summary>Where each call's blocks are logged, or null if they are not.</summary>
    public TreeLog? Log { get; protected init; }

    /// <summary>Calls the action, whose set-up has run, and finishes it.</summary>
    public abstract CountedCall Count(Workload workload);

    /// <summary>Called after the last call. The log's trees stay mapped until the meter is disposed of.</summary>
    public virtual void End()
    {
    }

    public abstract void Dispose();
}
