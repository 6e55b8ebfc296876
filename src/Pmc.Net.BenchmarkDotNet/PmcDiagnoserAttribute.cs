using BenchmarkDotNet.Columns;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;

namespace PmcNet.Benchmarking;

/// <summary>
/// Adds a column for each event, per operation. Counting takes extra passes after the timed ones, which it leaves untouched.
/// </summary>
/// <remarks>It sets the engine factory of each job, and so cannot be combined with a factory of your own.</remarks>
/// <param name="events">
/// The events, as for <see cref="Pmc.StartCount"/>. By default, those of instructions, cycles, branches, branch misses and cache
/// misses that the machine can count.
/// </param>
[AttributeUsage(AttributeTargets.Class | AttributeTargets.Assembly)]
public sealed class PmcDiagnoserAttribute(string? events = null) : Attribute, IConfigSource
{
    private CountBackend? _backend;

    /// <summary>The events, or null for the default ones.</summary>
    public string? Events => events;

    /// <summary>How instructions and branches are counted, as <see cref="CountOptions.Backend"/>.</summary>
    public CountBackend Backend { get => _backend ?? CountOptions.Default.Backend; set => _backend = value; }

    /// <inheritdoc/>
    public IConfig Config => field ??= ManualConfig.CreateEmpty().AddPmcDiagnoser(events, _backend);
}

/// <summary>Does for a config what <see cref="PmcDiagnoserAttribute"/> does for a class.</summary>
public static class PmcConfigExtensions
{
    /// <summary>Adds a column for each event, per operation.</summary>
    /// <param name="config">A <see cref="ManualConfig"/> is changed in place; any other is copied.</param>
    /// <param name="events">As for <see cref="PmcDiagnoserAttribute"/>.</param>
    /// <param name="backend">How instructions and branches are counted, as <see cref="CountOptions.Backend"/>.</param>
    public static ManualConfig AddPmcDiagnoser(this IConfig config, string? events = null, CountBackend? backend = null)
    {
        ArgumentNullException.ThrowIfNull(config);
        var diagnoser = new CounterDiagnoser(events, backend);
        return (config as ManualConfig ?? ManualConfig.Create(config))
            .AddDiagnoser(diagnoser)
            .AddColumnProvider(CounterColumns.Instance)
            .AddJob(Job.Default.WithEngineFactory(new PmcEngineFactory()).AsMutator())
            .HideColumns(Column.EngineFactory);
    }
}
