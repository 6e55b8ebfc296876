namespace PmcNet.Counting;

/// <summary>
/// Measures one region at a time in some scope: Begin, Open, Close, any further pairs of Open and Close, End. Evaluate may follow any
/// Close. The caller serialises the calls, and none of them throws.
/// </summary>
internal abstract class Meter(CountPlan plan) : IDisposable
{
    public CountPlan Plan { get; } = plan;

    /// <summary>Forgets the previous region and gets the counters running.</summary>
    public abstract void Begin();

    /// <summary>Starts or resumes counting. Reading the counters must be its last step, since all that follows is counted.</summary>
    /// <param name="caller">The calling thread, if it has ever counted.</param>
    /// <param name="edge">The way in.</param>
    public abstract void Open(CountingThread? caller, Edge edge);

    /// <summary>Pauses or stops counting. Reading the counters must be its first step.</summary>
    /// <param name="caller">The calling thread, if it has ever counted.</param>
    /// <param name="edge">The way out.</param>
    public abstract void Close(CountingThread? caller, Edge edge);

    public abstract void Evaluate(Span<CounterValue> values);

    /// <summary>Ends the region, and releases the PMU and any instrumentation.</summary>
    public abstract void End();

    /// <summary>Closes the counters, or returns the meter to its pool.</summary>
    public abstract void Dispose();

    public virtual CounterReading CreateReading(long elapsedNanoseconds)
    {
        var values = new CounterValue[Plan.Count];
        Evaluate(values);
        return new CounterReading(Plan, values, elapsedNanoseconds);
    }
}
