using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;
using PmcNet.Sampling;

namespace PmcNet;

#pragma warning disable RS0026 // The first parameter tells each pair of overloads apart.
public static partial class Pmc
{
    /// <summary>Starts sampling, by default on the calling thread, and calls back with each sample without allocating.</summary>
    /// <param name="events">
    /// With a threshold on one event, as in <c>instr:ebs=500000000,llc_misses</c>, a sample comes each time the event passes it.
    /// Without, one comes every <see cref="SamplingOptions.Interval"/>. Virtual counters are read as each sample is delivered.
    /// </param>
    /// <param name="callback">
    /// Runs on a thread of the session's own. If it throws, sampling ends and <see cref="SamplingSession.Stop"/> throws.
    /// </param>
    /// <param name="options">What to sample, how often and for how long.</param>
    /// <exception cref="EventSyntaxException">The string is malformed, names an unknown event or has two thresholds.</exception>
    /// <exception cref="ArgumentException">The options contradict each other or the events.</exception>
    /// <exception cref="PmcException">The target does not exist, or the event with the threshold cannot be sampled here.</exception>
    public static SamplingSession StartSampling(string events, SampleCallback callback, SamplingOptions? options = null) =>
        StartSampling([events], callback, options);

    /// <summary>Starts sampling several event sets, which take turns: each for an interval, or until it has made a sample.</summary>
    /// <inheritdoc cref="StartSampling(string, SampleCallback, SamplingOptions?)" path="/exception"/>
    public static SamplingSession StartSampling(IReadOnlyList<string> eventSets, SampleCallback callback, SamplingOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(callback);
        return StartNatively(eventSets, options, plan => SamplingSession.Start(plan, row =>
        {
            callback(new Sample(row));
            return true;
        }));
    }

    /// <summary>Starts sampling as <c>StartSampling</c> does, for <c>await foreach</c>.</summary>
    /// <inheritdoc cref="StartSampling(string, SampleCallback, SamplingOptions?)" path="/exception"/>
    public static SampleSequence StreamSamples(string events, SamplingOptions? options = null) => StreamSamples([events], options);

    /// <summary>Starts sampling several event sets in turn, for <c>await foreach</c>.</summary>
    /// <inheritdoc cref="StartSampling(string, SampleCallback, SamplingOptions?)" path="/exception"/>
    public static SampleSequence StreamSamples(IReadOnlyList<string> eventSets, SamplingOptions? options = null) =>
        StartNatively(eventSets, options, plan => new SampleSequence(plan));

    /// <summary>Starts sampling as <c>StartSampling</c> does, and keeps the rows for the stop.</summary>
    /// <inheritdoc cref="StartSampling(string, SampleCallback, SamplingOptions?)" path="/exception"/>
    public static SampleCollector CollectSamples(string events, SamplingOptions? options = null) => CollectSamples([events], options);

    /// <summary>Starts sampling several event sets in turn, and keeps the rows for the stop.</summary>
    /// <inheritdoc cref="StartSampling(string, SampleCallback, SamplingOptions?)" path="/exception"/>
    public static SampleCollector CollectSamples(IReadOnlyList<string> eventSets, SamplingOptions? options = null) =>
        StartNatively(eventSets, options, plan => new SampleCollector(plan));

    [MethodImpl(CalibratedPath.Fixed)]
    private static T StartNatively<T>(IReadOnlyList<string> eventSets, SamplingOptions? options, Func<SamplingPlan, T> start)
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        try
        {
            return start(new SamplingPlan(eventSets, options ?? SamplingOptions.Default));
        }
        finally
        {
            thread.ResumeTranslation();
        }
    }
}
