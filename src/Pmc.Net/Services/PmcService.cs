using PmcNet.Counting;

namespace PmcNet.Services;

/// <summary>The container's <see cref="IPmc"/>. The container's modules are in <see cref="Pmc.Modules"/> for as long as it lives.</summary>
internal sealed class PmcService : IPmc, IDisposable
{
    private readonly List<string> _modules = [];
    private readonly NamedRegions _regions;
    private readonly CountOptions _defaults;

    public PmcService(NamedRegionOptions options, IEnumerable<IMonitoringModule> modules)
    {
        try
        {
            // The modules come first, since the events may name their counters.
            foreach (IMonitoringModule module in modules)
                _modules.Add(CountingHost.Real.Modules.Add(module).Name);
            _defaults = new CountOptions { Scope = options.Scope, Backend = options.Backend };
            _regions = new NamedRegions(options);
        }
        catch
        {
            RemoveModules();
            throw;
        }
    }

    public RegionCall Measure(string name) => _regions.Measure(name);

    public IReadOnlyList<RegionSummary> Summarize() => _regions.Summarize();

    public unsafe ICountRegion StartCount(string events, CountOptions? options = null) =>
        CountRegion.Start(events, options ?? _defaults, &Meters.BeyondThread);

    public void Dispose()
    {
        _regions.Dispose();
        RemoveModules();
    }

    private void RemoveModules()
    {
        _modules.ForEach(name => CountingHost.Real.Modules.Remove(name));
        _modules.Clear();
    }
}
