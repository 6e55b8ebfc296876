using System.Threading.Channels;
using PmcNet.Sampling;

namespace PmcNet;

/// <summary>
/// Sampling in progress, read with <c>await foreach</c> by one consumer. Leaving the loop or cancelling it stops the sampling.
/// </summary>
/// <remarks>At most <see cref="SamplingOptions.Capacity"/> rows wait to be read. Any more are counted as lost.</remarks>
public sealed class SampleSequence : IAsyncEnumerable<SampleRow>, IDisposable
{
    private readonly Channel<SampleRow> _rows = Channel.CreateUnbounded<SampleRow>();
    private readonly SamplingSession _session;
    private int _isEnumerated;

    internal SampleSequence(SamplingPlan plan) => _session = SamplingSession.Start(
        plan,
        row => (_rows.Reader.Count < plan.Options.Capacity || row.IsFinal) && _rows.Writer.TryWrite(row.Copy()),
        failure => _rows.Writer.TryComplete(failure));

    /// <inheritdoc cref="SamplingSession.Completion"/>
    public Task<SamplingSummary> Completion => _session.Completion;

    /// <summary>Stops sampling. The enumeration ends after the queued rows and the final remainders.</summary>
    public SamplingSummary Stop() => _session.Stop();

    /// <summary>Stops sampling.</summary>
    public void Dispose() => _session.Dispose();

    /// <summary>Gives the rows as they come.</summary>
    /// <exception cref="InvalidOperationException">The stream has been enumerated before.</exception>
    public IAsyncEnumerator<SampleRow> GetAsyncEnumerator(CancellationToken cancellationToken = default) =>
        Interlocked.Exchange(ref _isEnumerated, 1) == 0
            ? Enumerate(cancellationToken)
            : throw new InvalidOperationException("A stream of samples can be enumerated only once.");

    private async IAsyncEnumerator<SampleRow> Enumerate(CancellationToken cancellation)
    {
        using (_session)
        {
            await foreach (SampleRow row in _rows.Reader.ReadAllAsync(cancellation).ConfigureAwait(false))
            {
                cancellation.ThrowIfCancellationRequested();
                yield return row;
            }
        }
    }
}
