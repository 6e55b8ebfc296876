using System.Globalization;
using System.Text.RegularExpressions;
using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary>Events that one region counts. There are several only with cgroups.</summary>
/// <param name="Events">The event string.</param>
/// <param name="Cgroup">Null if no cgroup is counted at all, and empty if only these events are not confined to one.</param>
internal sealed record Leg(string Events, string? Cgroup);

/// <summary>Turns perf's flags into the library's events, options and targets.</summary>
internal sealed class StatPlan
{
    private static readonly string[] Details =
    [
        "L1-dcache-loads,L1-dcache-load-misses,LLC-loads,LLC-load-misses",
        "L1-icache-loads,L1-icache-load-misses,dTLB-loads,dTLB-load-misses,iTLB-loads,iTLB-load-misses",
        "L1-dcache-prefetches,L1-dcache-prefetch-misses",
    ];

    private readonly StatSettings _settings;
    private readonly Arguments _arguments;
    private readonly string _metrics;
    private readonly List<string?>? _filters;

    public StatPlan(StatSettings settings)
    {
        (_settings, _arguments) = (settings, settings.Arguments);
        _metrics = settings.Has(Null) ? "" : string.Join(',', MetricList());
        _filters = settings.Has(Filter) && !settings.Has(Null) ? AssignFilters() : null;
        Legs = settings.Has(Null) ? [new Leg("duration_time", null)]
            : settings.Has(Cgroup) ? AssignCgroups()
            : _arguments.Text(ForEachCgroup) is { } names ? MatchCgroups(names).ConvertAll(name => new Leg(AllEvents(), name))
            : [new Leg(AllEvents(), null)];
    }

    public List<Leg> Legs { get; }

    /// <summary>Splits an event string at the commas that are outside braces and a PMU's slashes.</summary>
    public static List<string> SplitEvents(string events)
    {
        List<string> items = [];
        int start = 0, depth = 0;
        bool inTerms = false;
        for (int i = 0, item = 0; i < events.Length; i++)
        {
            char c = events[i];
            depth += c == '{' ? 1 : c == '}' ? -1 : 0;

            // The slash of mem:0x1000/8 gives a length, and has no partner.
            bool isLength = events.AsSpan(item).TrimStart("{ ").StartsWith("mem:") && !inTerms && i + 1 < events.Length
                && char.IsAsciiDigit(events[i + 1]);
            inTerms ^= c == '/' && !isLength;
            if (c != ',' || inTerms)
                continue;

            item = i + 1;
            if (depth == 0)
            {
                items.Add(events[start..i]);
                start = item;
            }
        }

        return [.. items, events[start..]];
    }

    public CountRegion Open(Leg leg, LaunchedCommand? command)
    {
        const int Attempts = 20;
        for (int attempt = 1; ; attempt++)
        {
            try
            {
                return Pmc.StartCount(leg.Events, new CountOptions
                {
                    Target = TargetOf(leg, command),
                    Backend = _settings.Backend,
                    Simulation = _settings.Simulation,
                    Modes = _settings.Has(AllUser) ? CountModes.User : _settings.Has(AllKernel) ? CountModes.Kernel : CountModes.All,
                    Metrics = ReferenceEquals(Legs.Find(other => other.Cgroup == leg.Cgroup), leg) ? _metrics : null,
                    GroupMetricEvents = !_settings.Has(MetricNoGroup),
                    ShareMetricEvents = !_settings.Has(MetricNoMerge),
                    CountThresholdEvents = !_settings.Has(MetricNoThreshold),
                    Filters = _filters,
                });
            }
            catch (PmcException e) when (e.Cause == UnavailableCause.NoSuchTarget && _settings.CountsCpus && _settings.Has(PerThread)
                && attempt < Attempts)
            {
                // One of the system's processes ended after it was listed.
            }
        }
    }

    private static int MembersOf(string events) => SplitEvents(events.Replace('{', ' ').Replace('}', ' ')).Count;

    private static CountTarget EveryProcess() => CountTarget.Processes(
        [.. Directory.EnumerateDirectories("/proc")
            .Select(path => int.TryParse(Path.GetFileName(path), CultureInfo.InvariantCulture, out int id) ? id : 0).Where(id => id > 0)]);

    private static List<string> MatchCgroups(string list)
    {
        List<string> names = [];
        foreach (string name in list.Split(','))
        {
            if (!name.Any("{}[]()|*+?^$".Contains))
            {
                names.Add(name.Length > 0 ? name : throw new UsageException("--for-each-cgroup has an empty name. The root is '/'."));
                continue;
            }

            // As in perf, a pattern need only match the start of a name.
            var pattern = new Regex($"^(?:{name})", RegexOptions.CultureInvariant, TimeSpan.FromSeconds(1));
            string[] matches = [.. CountTarget.ListCgroups().Where(candidate => pattern.IsMatch(candidate))];
            names.AddRange(matches.Length > 0 ? matches : throw new PmcException($"No cgroup matches '{name}'."));
        }

        return [.. names.Distinct()];
    }

    private static string RequireGroup(Flag flag, string group)
    {
        MetricInfo[] metrics = [.. new EventEncoder(Machine.Current).ListMetrics(group).Where(metric => metric.Groups.Contains(group))];
        if (Array.Exists(metrics, metric => metric.UnavailableReason is null))
            return group;

        string reason = metrics.FirstOrDefault()?.UnavailableReason
            ?? $"This CPU has no metrics of the group {group}; PMC_EVENTS_DIR can name its vendor's.";
        throw new PmcException($"{flag} cannot be measured here. {reason}");
    }

    /// <summary>perf counts stalls by default only where the kernel names them.</summary>
    private static string IfOffered(string name) => File.Exists("/sys/bus/event_source/devices/cpu/events/" + name) ? name + "," : "";

    private CountTarget TargetOf(Leg leg, LaunchedCommand? command)
    {
        if (!_settings.CountsCpus || _settings.Has(PerThread))
        {
            CountTarget tasks = _settings.Has(Pid) ? CountTarget.Processes(_settings.Watched)
                : _settings.Has(Tid) ? CountTarget.Threads(_settings.Watched)
                : _settings.CountsCpus ? EveryProcess()
                : CountTarget.Command(command!);
            return tasks with { Inherit = !_settings.Has(NoInherit) };
        }

        CountTarget target = string.IsNullOrEmpty(leg.Cgroup) ? CountTarget.WholeSystem : CountTarget.Cgroups(leg.Cgroup);
        return _arguments.Text(Cpu) is { } cpus ? target.OnCpus(CountTarget.ParseCpus(cpus)) : target;
    }

    private List<string> MetricList()
    {
        const int DeepestLevel = 6;
        List<string> metrics = _arguments.All(StatFlags.Metrics);
        if (_arguments.LastOf(TopDown, TopDownLevel) is { } flag)
            metrics.Add(RequireGroup(flag, Invariant($"TopdownL{Math.Max(_arguments.Number(TopDownLevel, 0, DeepestLevel) ?? 1, 1)}")));
        if (_settings.Has(Transaction))
            metrics.Add(RequireGroup(Transaction, "transaction"));
        if (_settings.Has(SmiCost))
            metrics.Add(RequireGroup(SmiCost, "smi"));
        return metrics;
    }

    private string AllEvents()
    {
        List<string> events =
            _arguments.Settings.FindAll(setting => setting.Flag == Event || setting.Flag == PfmEvents).ConvertAll(setting => setting.Value);
        if (events.Count == 0 && _metrics.Length == 0)
        {
            events.Add($"{(_settings.CountsCpus ? "cpu-clock" : "task-clock")},context-switches,cpu-migrations,page-faults,cycles,"
                + $"{IfOffered("stalled-cycles-frontend")}{IfOffered("stalled-cycles-backend")}instructions,branches,branch-misses");
        }

        events.AddRange(DetailedEvents());
        string all = string.Join(',', events);
        return !_settings.Has(StatFlags.Group) || all.Length == 0 ? all
            : all.Contains('{') ? throw new UsageException("-g makes one group of all events, so leave the braces out.")
            : $"{{{all}}}";
    }

    /// <summary>A filter is for all events of the last -e, and several for the same events must all hold.</summary>
    private List<string?> AssignFilters()
    {
        List<string?> filters = [];
        int first = 0;
        foreach (var (flag, value) in _arguments.Settings)
        {
            if (flag == Event || flag == PfmEvents)
            {
                first = filters.Count;
                filters.AddRange(new string?[MembersOf(value)]);
            }

            if (flag == Filter && filters.Count == 0)
                throw new UsageException("--filter must follow the -e of a tracepoint.");
            for (int i = first; flag == Filter && i < filters.Count; i++)
                filters[i] = filters[i] is { } earlier ? $"({earlier}) && ({value})" : value;
        }

        return filters;
    }

    private string[] DetailedEvents() => Details[..Math.Min(_arguments.All(Detailed).Count, Details.Length)];

    private List<Leg> AssignCgroups()
    {
        List<Leg> assigned = [];
        List<string> waiting = [];
        foreach (var (flag, value) in _arguments.Settings)
        {
            if (flag == Event || flag == PfmEvents)
                waiting.AddRange(SplitEvents(value));
            if (flag != Cgroup)
                continue;

            string[] names = value.Split(',');
            int next = 0;
            foreach (string item in waiting)
            {
                // Each member of a group takes a name, and the kernel counts a group in one cgroup only.
                int members = item.TrimStart().StartsWith('{') ? MembersOf(item) : 1;
                string[] own = [.. Enumerable.Range(next, members)
                    .Select(i => names.Length == 1 ? names[0] : names.ElementAtOrDefault(i) ?? "").Distinct()];
                assigned.Add(new Leg(item, own is [var only] ? only : throw new UsageException($"The group {item} cannot span cgroups.")));
                next += members;
            }

            if (names.Length > next)
                throw new UsageException($"-G {value} names more cgroups than there are events before it. See also --for-each-cgroup.");
            waiting.Clear();
        }

        List<Leg> legs = [];
        foreach (Leg leg in assigned.Concat(waiting.Concat(DetailedEvents()).Select(events => new Leg(events, ""))))
        {
            if (legs is [.., var last] && last.Cgroup == leg.Cgroup)
                legs[^1] = last with { Events = $"{last.Events},{leg.Events}" };
            else
                legs.Add(leg);
        }

        return legs;
    }
}
