namespace PmcNet.Counting;

/// <summary>
/// Measures one region at a time in some scope: Begin, Open, Close, any further pairs of Open and Close, End.
/// Evaluate may follow any Close. The caller keeps the calls apart, and none of them throws.
/// </summary>
internal abstract class Meter(CountPlan plan) : IDisposable
{
    public CountPlan Plan { get; } = plan;

    /// <summary>Forgets the previous region and gets the counters running.</summary>
    public abstract void Begin();

    /// <summary>Counting starts or resumes. Whatever follows its last read is counted, so it does nothing after that.</summary>
    /// <param name="caller">The calling thread, if it has ever counted.</param>
    /// <param name="edge">The way in.</param>
    public abstract void Open(CountingThread? caller, Edge edge);

    /// <summary>Counting pauses or stops. It reads first.</summary>
    /// <param name="caller">The calling thread, if it has ever counted.</param>
    /// <param name="edge">The way out.</param>
    public abstract void Close(CountingThread? caller, Edge edge);

    public abstract void Evaluate(Span<CounterValue> values);

    /// <summary>The region is over.</summary>
    public abstract void End();

    /// <summary>Its user is done with it.</summary>
    public abstract void Dispose();

    public virtual CounterReading CreateReading(long elapsedNanoseconds)
    {
        var values = new CounterValue[Plan.Count];
        Evaluate(values);
        return new CounterReading(Plan, values, elapsedNanoseconds);
    }
}
