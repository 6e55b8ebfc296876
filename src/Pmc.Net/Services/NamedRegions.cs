using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;
using PmcNet.Services;

namespace PmcNet;

/// <summary>
/// Counts named pieces of code all the time, from any number of threads and in bounded memory, and publishes their figures through
/// <see cref="System.Diagnostics.Metrics"/>.
/// </summary>
/// <example>
/// <code>
/// using var regions = new NamedRegions();
/// using (regions.Measure("parse"))
///     Work();
/// Console.WriteLine(regions.Summarize()[0]);
/// </code>
/// </example>
public sealed class NamedRegions : IDisposable
{
    /// <summary>
    /// The region that takes the calls of names past <see cref="NamedRegionOptions.MaxRegions"/>, or of over 256 characters.
    /// </summary>
    public const string OtherName = "(other)";

    private const int MaxNameLength = 256;

    private readonly ConcurrentDictionary<string, RegionTally> _regions = new(StringComparer.Ordinal);
    private readonly CountPlan _plan;
    private readonly RegionTally _other;
    private readonly RegionInstruments? _instruments;
    private readonly int _measureEvery;
    private volatile int _room;
    private volatile bool _disposed;

    /// <summary>Checks and copies the options. Each thread opens its counters at its first call.</summary>
    /// <exception cref="EventSyntaxException">The events are malformed, or one is unknown.</exception>
    /// <exception cref="ArgumentException">A number is less than 1, or the scope is <see cref="CountScope.Process"/>.</exception>
    public NamedRegions(NamedRegionOptions? options = null)
    {
        options ??= new NamedRegionOptions();
        ArgumentOutOfRangeException.ThrowIfLessThan(options.MeasureEvery, 1);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.MaxRegions, 1);
        if (options.Scope == CountScope.Process)
        {
            throw new ArgumentException(
                "Calls that overlap would each count the whole process. Use CountScope.Thread or CountScope.AsyncFlow.", nameof(options));
        }

        (_measureEvery, _room) = (options.MeasureEvery, options.MaxRegions);
        _plan = CountingHost.PlanFor(options.Events, new CountOptions { Scope = options.Scope, Backend = options.Backend });
        _regions[OtherName] = _other = new RegionTally(OtherName, _plan);
        _instruments = options.MeterName is null ? null : new RegionInstruments(options.MeterName, _plan.Counters, Called);
    }

    /// <summary>Begins a call of the region with this name. Dispose of the result to end it. Calls may nest.</summary>
    /// <remarks>After <see cref="Dispose"/> it measures nothing, so that requests may outlive a service that is shutting down.</remarks>
    /// <exception cref="ArgumentException">The name is null or empty.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public RegionCall Measure(string name)
    {
        ArgumentException.ThrowIfNullOrEmpty(name);
        CountingThread? thread = CountingThread.Existing;
        thread?.LeaveTranslation();
        try
        {
            RegionTally tally = _regions.TryGetValue(name, out RegionTally? known) ? known : Admit(name);
            int stripe = RegionTally.CurrentStripe;
            if (_disposed || (tally.AddCall(stripe) is long before && _measureEvery > 1 && before % _measureEvery != 0))
                return default;
            return OpenCall.Start(thread ??= CountingThread.Current, _plan, tally, stripe);
        }
        finally
        {
            thread?.ResumeTranslation();
        }
    }

    /// <summary>
    /// The figures of every region that has been called, by name. Calls that end meanwhile may be in some figures and not others.
    /// </summary>
    public IReadOnlyList<RegionSummary> Summarize() =>
        Array.AsReadOnly<RegionSummary>(
            [.. Called().OrderBy(tally => tally.Name, StringComparer.Ordinal).Select(tally => tally.Summarize())]);

    /// <summary>Stops measuring and publishing. <see cref="Summarize"/> still works.</summary>
    public void Dispose()
    {
        _disposed = true;
        _instruments?.Dispose();
    }

    private IEnumerable<RegionTally> Called() => _regions.Select(pair => pair.Value).Where(tally => tally.Calls > 0);

    private RegionTally Admit(string name)
    {
        // Check before locking, so that a flood of new names does not contend once the limit is reached.
        if (_room == 0 || name.Length > MaxNameLength)
            return _regions.GetValueOrDefault(name, _other);

        lock (_regions)
        {
            if (_regions.TryGetValue(name, out RegionTally? tally) || _room == 0)
                return tally ?? _other;
            tally = _regions[name] = new RegionTally(name, _plan);
            _room--;
            return tally;
        }
    }
}
