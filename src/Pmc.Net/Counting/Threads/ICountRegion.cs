namespace PmcNet;

/// <summary>The interface of <see cref="CountRegion"/>, so that tests can fake it.</summary>
public interface ICountRegion : IDisposable
{
    /// <inheritdoc cref="CountRegion.StopCount"/>
    CounterReading StopCount();

    /// <inheritdoc cref="CountRegion.Read"/>
    CounterReading Read();

    /// <inheritdoc cref="CountRegion.Pause"/>
    void Pause();

    /// <inheritdoc cref="CountRegion.Resume"/>
#pragma warning disable CA1716 // The name is that of CountRegion's method.
    void Resume();
#pragma warning restore CA1716
}
