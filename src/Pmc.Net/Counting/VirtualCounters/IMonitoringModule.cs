namespace PmcNet;

/// <summary>
/// A source of virtual counters and metrics. Add one to <see cref="Pmc.Modules"/>, and its counters can be named in any event string.
/// </summary>
/// <remarks>
/// Only <see cref="Name"/>, <see cref="Counters"/> and <see cref="Read"/> must be implemented. Reads, hooks and queries come from many
/// threads at once, and must not count anything themselves. A member that throws makes the module's counters
/// <see cref="CounterStatus.Unavailable"/> and harms nothing else.
/// </remarks>
public interface IMonitoringModule
{
    /// <summary>The module's name: letters, digits and underscores.</summary>
    string Name { get; }

    /// <summary>What it measures, in a line.</summary>
    string Description => "";

    /// <summary>The counters that it exports. This is read once, when the module is added.</summary>
    IReadOnlyList<VirtualCounter> Counters { get; }

    /// <summary>Its settings and their present values.</summary>
    IReadOnlyDictionary<string, string> Settings => System.Collections.ObjectModel.ReadOnlyDictionary<string, string>.Empty;

    /// <summary>Returns why the module cannot work on this machine, with the remedy, or null if it can. It changes nothing.</summary>
    string? Probe() => null;

    /// <summary>Acquires the module's resources. It is called after a successful <see cref="Probe"/>.</summary>
    void Enable()
    {
    }

    /// <summary>Releases what <see cref="Enable"/> acquired.</summary>
    void Disable()
    {
    }

    /// <summary>Changes one of the <see cref="Settings"/>. An active module is disabled before this, and enabled again after.</summary>
    /// <exception cref="ArgumentException">There is no such setting, or the value does not suit it.</exception>
    void Configure(string setting, string value) => throw new ArgumentException($"'{Name}' has no setting '{setting}'.", nameof(setting));

    /// <summary>Reads a counter: a running total, which need not start at 0, or the current value of a level.</summary>
    /// <param name="counter">Its position in <see cref="Counters"/>.</param>
    /// <param name="scope">
    /// <see cref="CountScope.Thread"/> for the calling thread's share, or <see cref="CountScope.Process"/> for all threads'. It matters
    /// only to a counter of <see cref="CounterExtent.Thread"/>.
    /// </param>
    /// <exception cref="NotSupportedException">This counter cannot be read here. The message becomes the reason.</exception>
    long Read(int counter, CountScope scope);

    /// <summary>Called with each sample, and with each measured call of a named region.</summary>
    /// <param name="threadId">The kernel's id of the thread, or 0 if the values are not one thread's.</param>
    /// <param name="events">What was counted.</param>
    /// <param name="values">The counts since the last sample.</param>
    void OnSample(int threadId, IReadOnlyList<CounterInfo> events, ReadOnlySpan<CounterValue> values)
    {
    }

    /// <summary>Called when a thread first counts or joins a measured flow, and on activation for each earlier such thread.</summary>
    void OnThreadStart(int threadId)
    {
    }

    /// <summary>Called on another thread, soon after a thread that <see cref="OnThreadStart"/> reported has ended.</summary>
    void OnThreadExit(int threadId)
    {
    }

    /// <summary>Gives the present value of one of the module's metrics for a thread, if it has one. It should be cheap.</summary>
    bool TryGetMetric(string metric, int threadId, out double value)
    {
        value = double.NaN;
        return false;
    }
}
