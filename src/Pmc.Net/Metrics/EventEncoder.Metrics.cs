using PmcNet.Events;
using PmcNet.Metrics;

namespace PmcNet;

public sealed partial class EventEncoder
{
    internal MetricCatalog MetricCatalog => field ??= new MetricCatalog(this);

    /// <summary>Lists the built-in metrics and the vendor's.</summary>
    /// <param name="filter">A substring or glob to match against names, descriptions and group names. Null lists all.</param>
    /// <exception cref="PmcException">The events directory is missing or holds a damaged table.</exception>
    public IReadOnlyList<MetricInfo> ListMetrics(string? filter = null)
    {
        var binder = new MetricBinder(this, "", [], MetricOptions.Default);
        return [.. from metric in MetricCatalog.All
                   where EventCatalog.Passes(filter, [metric.FullName, metric.Name, metric.Description, .. metric.Groups])
                   select new MetricInfo(metric, binder.Bind(metric).UnavailableReason)];
    }

    /// <summary>Finds the events that metrics need on the machine, and groups them.</summary>
    /// <param name="metrics">Metrics, groups and formulas of your own: <c>ipc, TopdownL1, mine = page-faults / instructions</c>.</param>
    /// <exception cref="EventSyntaxException">The list is malformed, or names something unknown.</exception>
    /// <exception cref="PmcException">A name needed the events directory, and that is missing or holds a damaged table.</exception>
    public MetricSet PlanMetrics(string metrics)
    {
        ArgumentNullException.ThrowIfNull(metrics);
        return MetricPlanner.Plan(this, [], metrics, MetricOptions.Default);
    }
}
