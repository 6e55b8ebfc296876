using System.Collections.Concurrent;
using PmcNet.Counting;

namespace PmcNet;

/// <summary>The monitoring modules of this process. Any number can be active at once. Thread-safe.</summary>
/// <remarks>A module is activated when one of its counters is first counted, unless it has been deactivated.</remarks>
public sealed class ModuleRegistry
{
    private const int MaxNameLength = 64, MaxCounters = 256;

    private readonly object _lock = new();
    private readonly EventEncoder _encoder;
    private readonly Action _onNamesChanged;
    private readonly Func<IEnumerable<int>> _knownThreads;
    private readonly ConcurrentDictionary<string, CounterExport> _exports = new(StringComparer.OrdinalIgnoreCase);
    private volatile ModuleEntry[] _entries = [];

    internal ModuleRegistry(EventEncoder encoder, Action onNamesChanged, Func<IEnumerable<int>> knownThreads) =>
        (_encoder, _onNamesChanged, _knownThreads) = (encoder, onNamesChanged, knownThreads);

    internal IEnumerable<string> CounterNames => _exports.Keys;

    /// <summary>Lists all modules, the built-in ones first. Inactive modules are probed to see whether they would work.</summary>
    public IReadOnlyList<ModuleInfo> List() => Array.AsReadOnly(Array.ConvertAll(_entries, entry => entry.Describe()));

    /// <summary>Adds a module and activates it. If that fails, its counters are unavailable and the result says why.</summary>
    /// <exception cref="ArgumentException">A name is malformed or taken, or there are more than 256 counters.</exception>
    public ModuleInfo Add(IMonitoringModule module)
    {
        ArgumentNullException.ThrowIfNull(module);
        string name = module.Name;
        VirtualCounter[] counters = [.. module.Counters ?? []];
        lock (_lock)
        {
            if (FindFault(name, counters) is { } fault)
                throw new ArgumentException(fault, nameof(module));
            Register(module, name, counters, needsLinux: false);
        }

        _onNamesChanged();
        return Activate(name);
    }

    /// <summary>Deactivates a module and forgets it and its counters. Returns false if there is none of this name.</summary>
    public bool Remove(string name)
    {
        ModuleEntry? entry;
        lock (_lock)
        {
            if ((entry = Find(name)) is null)
                return false;
            _entries = Array.FindAll(_entries, other => other != entry);
            foreach (VirtualCounter counter in entry.Counters)
                _exports.TryRemove(counter.Name, out _);
        }

        _onNamesChanged();
        entry.Deactivate();
        return true;
    }

    /// <summary>Probes and enables a module, even one that failed before. The result says whether that worked, and why not.</summary>
    /// <exception cref="KeyNotFoundException">There is no such module.</exception>
    public ModuleInfo Activate(string name)
    {
        ModuleEntry entry = Require(name);
        entry.Activate();
        return entry.Describe();
    }

    /// <summary>Disables a module. Its counters are unavailable until it is activated again.</summary>
    /// <exception cref="KeyNotFoundException">There is no such module.</exception>
    public void Deactivate(string name) => Require(name).Deactivate();

    /// <summary>Changes one of a module's settings. Its counters are unavailable in the regions that are open meanwhile.</summary>
    /// <exception cref="KeyNotFoundException">There is no such module.</exception>
    /// <exception cref="ArgumentException">There is no such setting, or the value does not suit it.</exception>
    public void Configure(string name, string setting, string value)
    {
        ArgumentNullException.ThrowIfNull(setting);
        ArgumentNullException.ThrowIfNull(value);
        Require(name).Configure(setting, value);
    }

    /// <summary>
    /// Asks the active modules for the present value of a metric, such as <c>ipc</c>. It takes no lock and allocates nothing.
    /// </summary>
    /// <param name="metric">The metric's name.</param>
    /// <param name="threadId">The kernel's id of the thread: see <see cref="Pmc.CurrentThreadId"/>.</param>
    /// <param name="value">The first answer, or NaN.</param>
    public bool TryGetMetric(string metric, int threadId, out double value)
    {
        ArgumentNullException.ThrowIfNull(metric);
        foreach (ModuleEntry entry in _entries)
        {
            try
            {
                if (entry.IsActive && entry.Module.TryGetMetric(metric, threadId, out value))
                    return true;
            }
            catch (Exception e)
            {
                entry.Fail(e);
            }
        }

        value = double.NaN;
        return false;
    }

    /// <summary>Adds a module without activating it.</summary>
    internal void AddBuiltIn(IMonitoringModule module, bool needsLinux) => Register(module, module.Name, [.. module.Counters], needsLinux);

    internal CounterExport? FindCounter(string name) => _exports.GetValueOrDefault(name);

    /// <summary>Hands a sample to the active modules. It does not throw.</summary>
    internal void NotifySample(int threadId, IReadOnlyList<CounterInfo> events, ReadOnlySpan<CounterValue> values)
    {
        foreach (ModuleEntry entry in _entries)
        {
            try
            {
                if (entry.IsActive)
                    entry.Module.OnSample(threadId, events, values);
            }
            catch (Exception e)
            {
                entry.Fail(e);
            }
        }
    }

    internal void NotifyThread(int threadId, bool started)
    {
        foreach (ModuleEntry entry in _entries)
            entry.Announce(threadId, started);
    }

    private static bool IsName(string? name) =>
        name is { Length: > 0 and <= MaxNameLength } && !char.IsAsciiDigit(name[0])
            && name.All(c => char.IsAsciiLetterOrDigit(c) || c == '_');

    private string? FindFault(string name, VirtualCounter[] counters)
    {
        if (counters.Length > MaxCounters)
            return $"A module may export {MaxCounters} counters at most.";
        foreach (string? given in counters.Select(counter => counter?.Name).Prepend(name))
        {
            if (!IsName(given))
                return $"'{given}' is not a name of up to {MaxNameLength} letters, digits and underscores that starts with no digit.";
        }

        if (Find(name) is not null)
            return $"There is already a module '{name}'. Remove it first.";

        var seen = new HashSet<string>(StringComparer.OrdinalIgnoreCase);
        VirtualCounter? taken =
            Array.Find(counters, counter => !seen.Add(counter.Name) || _exports.ContainsKey(counter.Name) || IsEvent(counter.Name));
        return taken is null ? null : $"'{taken.Name}' already names an event or a virtual counter.";
    }

    private bool IsEvent(string name)
    {
        try
        {
            _encoder.Lookup.Resolve(name);
            return true;
        }
        catch (Exception e) when (e is EventSyntaxException or PmcException)
        {
            return false;
        }
    }

    private void Register(IMonitoringModule module, string name, VirtualCounter[] counters, bool needsLinux)
    {
        var entry = new ModuleEntry(module, name, counters, needsLinux, _knownThreads);
        _entries = [.. _entries, entry];
        for (int i = 0; i < counters.Length; i++)
            _exports[counters[i].Name] = new CounterExport(entry, i);
    }

    private ModuleEntry? Find(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        return Array.Find(_entries, entry => entry.Name.Equals(name, StringComparison.OrdinalIgnoreCase));
    }

    private ModuleEntry Require(string name) =>
        Find(name) ?? throw new KeyNotFoundException(
            $"There is no module '{name}'. There are: {string.Join(", ", _entries.Select(e => e.Name))}.");
}

/// <summary>One of a module's counters.</summary>
internal sealed record CounterExport(ModuleEntry Entry, int Index)
{
    public VirtualCounter Counter => Entry.Counters[Index];
}
