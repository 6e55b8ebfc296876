using static System.FormattableString;

namespace PmcNet.Counting.Scopes;

/// <summary>Deals a target's sites into rows and adds up each.</summary>
internal sealed unsafe class Breakdown(TargetSpan span, BreakdownBy by, int cacheLevel)
{
    private const BreakdownBy WithinDie = BreakdownBy.Core | BreakdownBy.Cluster | BreakdownBy.Cache | BreakdownBy.Die;
    private const BreakdownBy Places = WithinDie | BreakdownBy.Cpu | BreakdownBy.Socket | BreakdownBy.Node;

    private static readonly Reason Elsewhere =
        Reason.Of(UnavailableCause.NotSupported, "The event is counted in other rows, or only as a total.");

    private static readonly Reason WithOffspring = Reason.Note(
        "Threads were born during the region. Each is counted in the row of the thread that started it.");

    private readonly TargetCounters _counters = span.Counters;
    private readonly Dictionary<RowKey, Row> _rows = [];

    public IReadOnlyList<BreakdownRow> Rows()
    {
        Validate();
        foreach (SiteCounters site in _counters.Sites)
            Add(site);

        return Array.AsReadOnly<BreakdownRow>([.. _rows
            .OrderBy(row => _counters.Target.CgroupNames.TakeWhile(name => name != row.Key.Cgroup).Count())
            .ThenBy(row => row.Key.Order)
            .ThenBy(row => row.Key.Pmu?.Length)
            .ThenBy(row => row.Key.Pmu, StringComparer.Ordinal)
            .Select(row => Finish(row.Key, row.Value))]);
    }

    private bool Has(BreakdownBy flags) => (by & flags) != 0;

    private void Validate()
    {
        if (Has(~(Places | BreakdownBy.Thread | BreakdownBy.Cgroup | BreakdownBy.Pmu)))
            throw new InvalidOperationException($"{by} is not a way to break a reading down.");

        CountTarget target = _counters.Target;
        BreakdownBy lacking = by
            & ((target.FollowsThreads ? Places : BreakdownBy.Thread) | (target.Kind == TargetKind.Cgroups ? 0 : BreakdownBy.Cgroup));
        if (lacking != BreakdownBy.None)
        {
            throw new InvalidOperationException(
                $"A reading of {target} cannot be broken down by {lacking}. "
                + "Threads are told apart where threads were counted, and CPUs or cgroups where those were.");
        }
    }

    private void Add(SiteCounters site)
    {
        RowKey key = KeyOf(site.Site);
        fixed (long* start = span.Start, end = span.End)
        {
            for (int i = 0; i < _counters.Plan.Count; i++)
            {
                if (!site.Has(i) || !Has(BreakdownBy.Pmu))
                {
                    // An event that nothing could count is shown as such in every row.
                    bool refused = _counters.RefusalOf(i) is not null;
                    if (site.Has(i))
                        RowAt(key, site).Add(i, site, site.Evaluate(i, start, end, span.Failures));
                    else if (refused || !Has(BreakdownBy.Pmu))
                        RowAt(key, site).Add(i, refused ? site : null, null);
                    continue;
                }

                foreach (string? pmu in site.PmusOf(i))
                    RowAt(key with { Pmu = pmu }, site).Add(i, site, site.EvaluateOn(pmu, i, start, end, span.Failures));
            }
        }
    }

    private Row RowAt(RowKey key, SiteCounters site)
    {
        if (!_rows.TryGetValue(key, out Row? row))
            _rows[key] = row = new Row(_counters.Plan.Count);
        if (!site.Site.Target.FollowsThread)
            row.Cpus.Add(site.Site.Target.Cpu);
        return row;
    }

    private BreakdownRow Finish(RowKey key, Row row)
    {
        CountPlan plan = _counters.Plan;
        var values = new CounterValue[plan.Count];
        int[] sites = Array.ConvertAll(row.Sites, set => set?.Count ?? 0);
        for (int i = 0; i < values.Length; i++)
        {
            CounterValue sum = _counters.Total(i, row.Sums[i], row.Sums[i].IsEmpty ? _counters.RefusalOf(i) ?? Elsewhere : null);
            bool mayHoldOthers = span.HasNewThreads && Has(BreakdownBy.Thread) && sum.Raw != 0;
            values[i] = span.Duration(i) ?? span.Marked(i, mayHoldOthers ? sum.WithWarning(WithOffspring) : sum);
        }

        return new BreakdownRow(key, new CounterReading(plan, values, span.Elapsed), sites, row.Cpus.Count);
    }

    private RowKey KeyOf(Site site)
    {
        if (site.Target.FollowsThread)
        {
            int id = site.Bits.HasFlag(Interop.PerfEventBits.EnableOnExec) && _counters.Target.Launched is { HasStarted: true } command
                ? command.ProcessId
                : site.Target.ThreadId;
            return Has(BreakdownBy.Thread) ? new RowKey { ThreadId = id, ThreadName = site.ThreadName ?? "" } : new RowKey();
        }

        int cpu = site.Target.Cpu;
        CpuPlace place = _counters.Plan.Host.Topology[cpu];
        return new RowKey
        {
            Cgroup = Has(BreakdownBy.Cgroup) ? site.Cgroup : null,
            Node = Has(BreakdownBy.Node) ? place.Node : null,
            Socket = Has(WithinDie | BreakdownBy.Socket) ? place.Socket : null,
            Die = Has(WithinDie) ? place.Die : null,
            Cluster = Has(BreakdownBy.Cluster) ? place.Cluster : null,
            Cache = Has(BreakdownBy.Cache) ? CacheOf(cpu, place) : null,
            Core = Has(BreakdownBy.Core) ? place.Core : null,
            Cpu = Has(BreakdownBy.Cpu) ? cpu : null,
        };
    }

    private (int Level, int Id) CacheOf(int cpu, CpuPlace place) =>
        place.Caches.Where(cache => cacheLevel == 0 || cache.Level == cacheLevel).ToArray() is [_, ..] caches
            ? caches.Max()
            : throw new InvalidOperationException(
                Invariant($"sysfs describes no {(cacheLevel == 0 ? "" : Invariant($"L{cacheLevel} "))}cache for CPU {cpu}."));

    private sealed class Row(int events)
    {
        public ValueSum[] Sums { get; } = new ValueSum[events];

        /// <summary>For each event, the CPUs that it was counted on, where -1 stands for any thread.</summary>
        public HashSet<int>?[] Sites { get; } = new HashSet<int>?[events];

        public HashSet<int> Cpus { get; } = [];

        public void Add(int index, SiteCounters? site, CounterValue? value)
        {
            if (site is not null)
                (Sites[index] ??= []).Add(site.Site.Target.Cpu);
            if (value is not null)
                Sums[index].Add(value.Value);
        }
    }
}

/// <summary>What sets one row apart from the others.</summary>
internal sealed record RowKey
{
    public int? ThreadId { get; init; }

    public string? ThreadName { get; init; }

    public int? Node { get; init; }

    public int? Socket { get; init; }

    public int? Die { get; init; }

    public int? Cluster { get; init; }

    public (int Level, int Id)? Cache { get; init; }

    public int? Core { get; init; }

    public int? Cpu { get; init; }

    public string? Cgroup { get; init; }

    public string? Pmu { get; init; }

    public (int?, int?, int?, int?, int?, int?, int?, int?) Order => (ThreadId, Node, Socket, Die, Cluster, Cache?.Id, Core, Cpu);

    public string Label
    {
        get
        {
            static string? Part(string? prefix, int? id) => id is null ? null : Invariant($"{prefix}{id}");
            string?[] place =
            [
                Part(ThreadName + "-", ThreadId), Part("N", Node), Part("S", Socket), Part("D", Die), Part("CLS", Cluster),
                Part("L", Cache?.Level), Part("ID", Cache?.Id), Part("C", Core), Part("CPU", Cpu),
            ];
            return string.Join(
                ' ', new[] { string.Join('-', place.OfType<string>()), Cgroup, Pmu }.Where(part => !string.IsNullOrEmpty(part)));
        }
    }
}
