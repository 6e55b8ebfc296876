using PmcNet.Sampling;

namespace PmcNet;

/// <summary>Sampling in progress, whose rows are kept until it stops. Thread-safe.</summary>
/// <remarks>It keeps the first <see cref="SamplingOptions.Capacity"/> rows and the remainder, and counts the others as lost.</remarks>
public sealed class SampleCollector : IDisposable
{
    private readonly List<SampleRow> _rows = [];
    private readonly SamplingSession _session;

    internal SampleCollector(SamplingPlan plan) => _session = SamplingSession.Start(plan, row =>
    {
        bool fits = _rows.Count < plan.Options.Capacity || row.IsFinal;
        if (fits)
            _rows.Add(row.Copy());
        return fits;
    });

    /// <inheritdoc cref="SamplingSession.Completion"/>
    public Task<SamplingSummary> Completion => _session.Completion;

    /// <summary>Stops sampling and returns the rows. It is safe to call again.</summary>
    public SampleList Stop() => new(_session.Stop(), _rows);

    /// <summary>Stops sampling.</summary>
    public void Dispose() => _session.Dispose();
}
