using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>
/// Adds the events that metrics need to those that were typed. A metric's core events share a weak group, so that they count over the
/// same time. Metrics share a group while it fits the counters; only past that is an event opened twice.
/// </summary>
internal sealed class MetricPlanner
{
    private readonly EventLookup _lookup;
    private readonly MetricOptions _options;
    private readonly List<RequestedEvent> _events;
    private readonly List<Group> _groups;

    // The events before this index are not to be shared with the metric that is being placed.
    private int _firstShared;

    private MetricPlanner(EventLookup lookup, IReadOnlyList<RequestedEvent> typed, MetricOptions options)
    {
        (_lookup, _options, _events) = (lookup, options, [.. typed]);
        _groups = [.. Enumerable.Range(0, typed.Count).Where(i => typed[i].Group is not null).GroupBy(i => typed[i].Group)
            .Select(members => new Group(IsTyped: true, null, [.. members]))];
    }

    public static MetricSet Plan(MetricCatalog catalog, IReadOnlyList<RequestedEvent> typed, string list, MetricOptions options)
    {
        List<MetricDefinition> selected = catalog.Select(list);
        var binder = new MetricBinder(catalog, list, selected, options);
        BoundMetric[] metrics = [.. selected.Select(binder.Bind)];

        // Metrics with the most inputs go first, so that smaller ones can reuse their groups.
        var planner = new MetricPlanner(catalog.Lookup, typed, options);
        var inputs = metrics.OrderByDescending(metric => metric.Inputs.Length).ToDictionary(metric => metric, planner.Place);
        PlacedMetric[] placed = Array.ConvertAll(metrics, metric => new PlacedMetric(
            metric, inputs[metric],
            metric.Definition.ThresholdMetric is { } threshold ? planner.PlaceThreshold(binder.Bind(threshold), metric, inputs[metric])
                : null));
        return new MetricSet(planner.Finish(), placed);
    }

    /// <summary>Whether two events count the same thing, however they were spelt and whatever privilege levels they count at.</summary>
    public static bool IsSameEvent(RequestedEvent a, RequestedEvent b) =>
        a.CanonicalName is not null || b.CanonicalName is not null
            ? a.CanonicalName == b.CanonicalName
            : a.Parts.Count > 0 && a.Parts.Select(CodeOf).SequenceEqual(b.Parts.Select(CodeOf));

    public static bool HasSameFilter(RequestedEvent a, RequestedEvent b) =>
        a.Parts.Count == 0 || b.Parts.Count == 0 || FilterOf(a) == FilterOf(b);

    private static (uint, ulong, ulong, ulong, ulong, uint, string?) CodeOf(EncodedEvent e) =>
        (e.Type, e.Config, e.Config1, e.Config2, e.Config3, e.BreakpointType, e.Filter);

    /// <summary>A core event without a modifier counts user mode, and so is the same as one with <c>:u</c>.</summary>
    private static (bool, bool, bool, bool) FilterOf(RequestedEvent e) => e.Parts[0] is var p && e.HasPrivilegeModifier
        ? (p.ExcludeUser, p.ExcludeKernel, p.ExcludeIdle, p.ExcludeHost)
        : (false, p.IsCore && !e.PrefersAllModes, p.ExcludeIdle, p.ExcludeHost);

    private static bool IsSame(RequestedEvent a, RequestedEvent b) => IsSameEvent(a, b) && HasSameFilter(a, b);

    private static string? CoreTypeOf(RequestedEvent e) => e.Parts is [{ HybridCpus: not null } only] ? only.Pmu : null;

    /// <summary>A threshold judges the counts that its metric was worked out from.</summary>
    private PlacedMetric? PlaceThreshold(BoundMetric threshold, BoundMetric metric, int[] placesOfMetric)
    {
        int PlaceOf(RequestedEvent e) => Array.FindIndex(metric.Inputs, input => IsSame(e, input)) is >= 0 and int own ? placesOfMetric[own]
            : _events.FindIndex(other => IsSame(e, other)) is var found && (found >= 0 || !_options.CountsThresholdEvents) ? found
            : Append(e);
        int[] places = Array.ConvertAll(threshold.Inputs, PlaceOf);
        return places.Contains(-1) ? null : new PlacedMetric(threshold, places);
    }

    /// <summary>Returns where in the list of events each of the metric's inputs is.</summary>
    private int[] Place(BoundMetric metric)
    {
        _firstShared = _options.SharesEvents ? 0 : _events.Count;
        var places = new Dictionary<RequestedEvent, int>(ReferenceEqualityComparer.Instance);
        foreach (var sameCores in metric.Inputs.Where(e => e.Parts is [{ IsCore: true }, ..]).GroupBy(CoreTypeOf))
        {
            // Top-down events are grouped by SlotsGroups, once all of them are in the list.
            RequestedEvent[] others = [.. sameCores.Where(e => !SlotsGroups.Involves(_lookup.Machine, e))];
            if (others.Length > 1 && _options.GroupsEvents && !metric.Definition.ForbidsGroup)
                Join(FindOrAddGroup(others, sameCores.Key), others, places);
        }

        // The kernel has one set of top-down events for each core, so those are always shared.
        int FirstFor(RequestedEvent e) => SlotsGroups.Involves(_lookup.Machine, e) ? 0 : _firstShared;
        return Array.ConvertAll(metric.Inputs, e => places.TryGetValue(e, out int at) ? at
            : _events.FindIndex(FirstFor(e), other => IsSame(e, other)) is >= 0 and int found ? found : Append(e));
    }

    private Group FindOrAddGroup(RequestedEvent[] inputs, string? coreType)
    {
        Group? group = !_options.SharesEvents ? null : _groups.Find(g => !Lacking(g).Any())
            ?? _groups.Find(g => !g.IsTyped && g.CoreType == coreType && Lacking(g).Count() < inputs.Length
                && Fits([.. g.Members.Select(i => _events[i]), .. Lacking(g)]));
        if (group is null)
            _groups.Add(group = new Group(IsTyped: false, coreType, []));
        return group;

        IEnumerable<RequestedEvent> Lacking(Group g) => inputs.Where(e => !g.Members.Exists(i => IsSame(e, _events[i])));
    }

    private bool Fits(RequestedEvent[] events)
    {
        CoreModel core = _lookup.Machine.CoreModelOf(events[0].Parts[0].Pmu);
        int onFixed = events.Select(e => e.CanonicalName).Distinct()
            .Count(name => core.Is(CoreDesign.Intel)
                ? name is "instructions" or "cycles" or "ref-cycles"
                : core.Is(CoreDesign.Arm) && name == "cycles");
        return events.Length - onFixed <= core.Counters.General;
    }

    private void Join(Group group, RequestedEvent[] inputs, Dictionary<RequestedEvent, int> places)
    {
        foreach (RequestedEvent e in inputs)
        {
            int at = group.Members.FindIndex(i => IsSame(e, _events[i])) is >= 0 and int member ? group.Members[member] : -1;
            if (at < 0)
            {
                // Reuse an ungrouped event, unless it is pinned or exclusive.
                at = Enumerable.Range(_firstShared, _events.Count - _firstShared).FirstOrDefault(
                    i => IsSame(e, _events[i]) && _events[i].Parts[0] is { Pinned: false, Exclusive: false }
                        && !_groups.Exists(g => g.Members.Contains(i)), -1);
                group.Members.Add(at = at < 0 ? Append(e) : at);
            }

            places[e] = at;
        }
    }

    private int Append(RequestedEvent e)
    {
        _events.Add(e);
        return _events.Count - 1;
    }

    private IReadOnlyList<RequestedEvent> Finish()
    {
        int number = _events.Max(e => e.Group + 1) ?? 0;
        foreach (Group group in _groups.Where(g => !g.IsTyped && g.Members.Count > 1))
        {
            foreach (int member in group.Members)
                _events[member] = _events[member].InGroup(number) with { IsWeakGroup = true };
            number++;
        }

        return SlotsGroups.Arrange(_lookup, _events);
    }

    private sealed record Group(bool IsTyped, string? CoreType, List<int> Members);
}
