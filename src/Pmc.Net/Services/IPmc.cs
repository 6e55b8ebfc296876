namespace PmcNet;

/// <summary>The library as a service, which <c>AddPmc</c> registers and a test can replace.</summary>
/// <remarks>
/// A fake can return <c>default</c> from <see cref="Measure"/>, and make readings with <see cref="CounterReading.FromValues"/>.
/// </remarks>
public interface IPmc
{
    /// <inheritdoc cref="NamedRegions.Measure"/>
    RegionCall Measure(string name);

    /// <inheritdoc cref="NamedRegions.Summarize"/>
    IReadOnlyList<RegionSummary> Summarize();

    /// <summary>Starts counting a region, as <see cref="Pmc.StartCount"/> does.</summary>
    /// <param name="events">The events.</param>
    /// <param name="options">Null means the scope and the backend that the service was registered with.</param>
    ICountRegion StartCount(string events, CountOptions? options = null);
}
