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
                _modules.Add(Pmc.Modules.Add(module).Name);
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

    public ICountRegion StartCount(string events, CountOptions? options = null) => Pmc.StartCount(events, options ?? _defaults);

    public void Dispose()
    {
        _regions.Dispose();
        RemoveModules();
    }

    private void RemoveModules()
    {
        _modules.ForEach(name => Pmc.Modules.Remove(name));
        _modules.Clear();
    }
}
