using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>The metrics that can be named on a machine, and the parser for lists of them. Vendors' are read only when needed.</summary>
internal sealed class MetricCatalog(EventLookup lookup)
{
    /// <summary>The metrics that a table shows beside an event without being asked. CPI is left out, since it only repeats IPC.</summary>
    /// <remarks>Each has its own binder, so that its inputs are in the order of its formula.</remarks>
    public IReadOnlyList<BoundMetric> Companions
    {
        get
        {
            try
            {
                return field ??= [.. BuiltInMetrics.Common.Where(metric => metric.Name != "cpi")
                    .Select(metric => new MetricBinder(this, "", [], MetricOptions.Default).Bind(metric))];
            }
            catch (PmcException e) when (Sysfs.IsShortage(e))
            {
                // The counts can be printed without these extras.
                return [];
            }
        }
    }

    public EventLookup Lookup => lookup;

    public IReadOnlyList<MetricDefinition> Vendor => field ??= ReadVendor();

    /// <summary>A vendor's metric takes the place of a built-in one of the same name, unless that is a common one.</summary>
    public IEnumerable<MetricDefinition> All =>
        BuiltInMetrics.Common.Concat(Vendor).Concat(CpuSpecific).DistinctBy(metric => metric.FullName, Spelling.Comparer);

    private Machine Machine => lookup.Machine;

    private IReadOnlyList<MetricDefinition> CpuSpecific => field ??= [.. BuiltInMetrics.Special, .. TopDown.Of(Machine)];

    /// <summary>Whether hyphenated words in a formula are one name.</summary>
    public bool IsEventName(string name) =>
        GenericEvents.Find(name) is not null || CacheEvents.Find(name) is not null || GenericEvents.FindTool(name) is not null
        || Mnemonics.FindPortable(name) is not null || Mnemonics.IsKnown(name)
        || Machine.Devices.Any(pmu => pmu.FindAlias(name) is not null);

    /// <summary>Parses <c>ipc, TopdownL1, mine = page-faults / instructions</c>.</summary>
    public List<MetricDefinition> Select(string list)
    {
        FormulaParser.CheckLength(list);
        var items = new List<(Word Name, MetricDefinition? Defined)>();
        var defined = new Dictionary<string, MetricDefinition>(Spelling.Comparer);
        for (int at = 0; at <= list.Length; at++)
        {
            Word name = TakeName(list, ref at);
            MetricDefinition? metric = null;
            if (at < list.Length && list[at] == '=')
            {
                int start = at + 1;
                FormulaParser.Parse(list, start, IsEventName, out at);
                metric = new MetricDefinition(name.Text, list[start..at].Trim()) { Origin = MetricOrigin.User, Position = start };
                if (!defined.TryAdd(name.Text, metric))
                    throw new EventSyntaxException($"The metric '{name}' is defined twice.", list, name.Position);
            }

            if (at < list.Length && list[at] != ',')
                throw EventSyntaxException.Expected(metric is null ? "',', or '=' and a formula" : "an operator, ',' or the end", list, at);
            items.Add((name, metric));
        }

        return [.. items.DistinctBy(item => item.Name.Text, Spelling.Comparer)
            .SelectMany(item => defined.TryGetValue(item.Name.Text, out MetricDefinition? own) ? [own] : Find(item.Name, list))
            .DistinctBy(metric => metric.FullName, Spelling.Comparer)];
    }

    /// <summary>
    /// The metric that a name in a built-in or vendor's formula refers to. Vendors' <c>SLOTS</c> and <c>slots</c> differ.
    /// </summary>
    public MetricDefinition? FindSibling(string name, MetricDefinition owner) =>
        owner.Origin != MetricOrigin.Vendor && !name.StartsWith("tma_", StringComparison.Ordinal)
            ? null
            : (owner.Origin == MetricOrigin.Vendor ? Vendor : CpuSpecific)
                .Where(m => m.Name == name && m != owner && (m.Pmu == owner.Pmu || m.Pmu is null))
                .MinBy(m => m.Pmu is null);

    public static MetricDefinition? FindCommon(string name) =>
        Array.Find(BuiltInMetrics.Common, metric =>
            Spelling.Same(metric.Name, Spelling.Same(name, "cpus_utilised") ? "cpus_utilized" : name));

    private static Word TakeName(string list, ref int at)
    {
        int start = at = list.Length - list.AsSpan(at).TrimStart().Length;
        while (at < list.Length && (char.IsAsciiLetterOrDigit(list[at]) || list[at] is '_' or '-' or '.' or '/'))
            at++;

        var name = new Word(list[start..at], start);
        at = list.Length - list.AsSpan(at).TrimStart().Length;
        return name.Text.Length > 0 ? name : throw EventSyntaxException.Expected("a metric's name", list, start);
    }

    private List<MetricDefinition> Find(Word name, string list)
    {
        if (FindCommon(name.Text) is { } common)
            return [common];
        if (Members(BuiltInMetrics.Common, name.Text) is [_, ..] commonGroup)
            return commonGroup;

        var named = All.Where(m => Spelling.Same(m.Name, name.Text) || Spelling.Same(m.FullName, name.Text)).ToList();
        return named.Count > 0 ? named
            : Members(Vendor, name.Text) is [_, ..] vendors ? vendors
            : Members(CpuSpecific, name.Text) is [_, ..] builtIn ? builtIn
            : throw new EventSyntaxException(
                $"Unknown metric or group of metrics '{name}'.", list, name.Position,
                    Spelling.Nearest(name.Text, All.SelectMany(m => m.Groups.Prepend(m.Name))));
    }

    private static List<MetricDefinition> Members(IEnumerable<MetricDefinition> metrics, string group) =>
        [.. metrics.Where(metric => metric.Groups.Contains(group, Spelling.Comparer))];

    private List<MetricDefinition> ReadVendor()
    {
        var metrics = new List<MetricDefinition>();
        foreach (var (row, filePmu) in lookup.Tables.ReadMetrics())
        {
            // A few older tables write a unit after the name, as in "power_channel_ppd %".
            string name = row["MetricName"].TrimEnd(' ', '%').Replace(' ', '_');
            string? pmu = row.Text("Unit") is { } unit && unit.StartsWith("cpu_", StringComparison.Ordinal) ? unit : filePmu;
            if (pmu is not null && Machine.HasCorePmu && !Machine.Cores.Any(core => lookup.Tables.Belongs(pmu, core)))
                continue;

            var (scale, unitName) = Numbers.SplitScaleUnit(row.Text("ScaleUnit") ?? "");
            metrics.Add(new MetricDefinition(
                name, row.Text("MetricExpr") ?? throw TableFile.Damaged(row.File, $"the metric {name} has no MetricExpr."))
            {
                Description = row.Text("BriefDescription") ?? "",
                Unit = unitName,
                Scale = scale,
                Origin = MetricOrigin.Vendor,
                Groups = row.Text("MetricGroup")?.Split(';', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries) ?? [],
                Pmu = Machine.IsHybrid ? pmu : null,
                ForbidsGroup = row.Text("MetricConstraint") is "NO_GROUP_EVENTS"
                    || (row.Text("MetricConstraint") is "NO_GROUP_EVENTS_SMT" && Machine.IsSmtOn),
                Threshold = row.Text("MetricThreshold"),
                File = row.File,
            });
        }

        return metrics;
    }
}
