using PmcNet.Sampling;

namespace PmcNet;

/// <summary>What a sampling session delivered, and what it did not.</summary>
public sealed class SamplingSummary
{
    internal SamplingSummary(SamplingPlan plan, CounterReading[] totals, string[] notes) =>
        (Plan, Totals, Notes) = (plan, Array.AsReadOnly(totals), Array.AsReadOnly(notes));

    /// <summary>The samples that were handed over, <see cref="Remainders"/> included.</summary>
    public long Delivered { get; internal init; }

    /// <summary>How many delivered samples were of the kinds <see cref="SampleKind.Exit"/> and <see cref="SampleKind.Stop"/>.</summary>
    public long Remainders { get; internal init; }

    /// <summary>
    /// The samples that the kernel dropped or that did not fit in a buffer, the intervals that the delivery thread missed, and the rows
    /// that came after a callback ended the session.
    /// </summary>
    public long Lost { get; internal init; }

    /// <summary>How often the kernel suspended an event that sampled faster than <c>kernel.perf_event_max_sample_rate</c>.</summary>
    public long Throttled { get; internal init; }

    /// <summary>
    /// The reports for <see cref="SamplingOptions.OnProcessChange"/> that the kernel dropped. Before Linux 6.0 they are part of
    /// <see cref="Lost"/>.
    /// </summary>
    public long LostProcessChanges { get; internal init; }

    /// <summary>For each event set, its total counts while it was active. They are not scaled up to the whole session.</summary>
    public IReadOnlyList<CounterReading> Totals { get; }

    /// <summary>Warnings, such as why an event has no value, or that the buffers were made smaller.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal SamplingPlan Plan { get; }

    /// <summary>The part of <see cref="Lost"/> that the kernel counted although no buffer was full.</summary>
    internal long LostWithRoom { get; init; }

    /// <summary>The numbers of delivered, lost and throttled samples, and then one note a line.</summary>
    public override string ToString() =>
        string.Join('\n', Notes.Prepend(FormattableString.Invariant($"{Delivered} delivered, {Lost} lost, {Throttled} throttled")));
}
