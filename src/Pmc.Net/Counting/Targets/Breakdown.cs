using PmcNet.Machines;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet.Counting;

/// <summary>Groups a target's attach points into rows, and sums each row.</summary>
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
        foreach (OpenCounters point in _counters.Points)
            Add(point);

        return Array.AsReadOnly<BreakdownRow>([.. _rows
            .OrderBy(row => _counters.Target.CgroupNames.TakeWhile(name => name != row.Key.Cgroup).Count())
            .ThenBy(row => row.Key.Order)
            .ThenBy(row => row.Key.Pmu?.Length)
            .ThenBy(row => row.Key.Pmu, StringComparer.Ordinal)
            .Select(row => Finish(row.Key, row.Value))]);
    }

    /// <summary>Null for a generic event, which names no PMU.</summary>
    private static string? PmuOf(CounterSlot slot) => ((GroupReader)slot.Reader).Parts[slot.Position].Encoded.Pmu;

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

    private void Add(OpenCounters point)
    {
        RowKey key = KeyOf(point.Point!);
        fixed (long* start = span.Start, end = span.End)
        {
            for (int i = 0; i < _counters.Plan.Count; i++)
            {
                if (!point.Has(i) || !Has(BreakdownBy.Pmu))
                {
                    // An event that nothing could count is shown as such in every row.
                    bool refused = _counters.RefusalOf(i) is not null;
                    if (point.Has(i))
                        RowAt(key, point).Add(i, point, point.Evaluate(i, start, end, span.Failures));
                    else if (refused || !Has(BreakdownBy.Pmu))
                        RowAt(key, point).Add(i, refused ? point : null, null);
                    continue;
                }

                List<CounterSlot> slots = point.Bindings[i].Slots;
                foreach (string? pmu in slots.Select(PmuOf).Distinct().DefaultIfEmpty())
                {
                    CounterValue value = point.Evaluate(i, slots.FindAll(slot => PmuOf(slot) == pmu), start, end, span.Failures);
                    RowAt(key with { Pmu = pmu }, point).Add(i, point, value);
                }
            }
        }
    }

    private Row RowAt(RowKey key, OpenCounters point)
    {
        if (!_rows.TryGetValue(key, out Row? row))
            _rows[key] = row = new Row(_counters.Plan.Count);
        if (!point.Point!.Target.FollowsThread)
            row.Cpus.Add(point.Point!.Target.Cpu);
        return row;
    }

    private BreakdownRow Finish(RowKey key, Row row)
    {
        CountPlan plan = _counters.Plan;
        var values = new CounterValue[plan.Count];
        int[] points = Array.ConvertAll(row.Points, set => set?.Count ?? 0);
        for (int i = 0; i < values.Length; i++)
        {
            CounterValue sum = _counters.Total(i, row.Sums[i], row.Sums[i].IsEmpty ? _counters.RefusalOf(i) ?? Elsewhere : null);
            bool mayHoldOthers = span.HasNewThreads && Has(BreakdownBy.Thread) && sum.Raw != 0;
            values[i] = span.Duration(i) ?? span.Marked(i, mayHoldOthers ? sum.WithWarning(WithOffspring) : sum);
        }

        return new BreakdownRow(key, new CounterReading(plan, values, span.Elapsed), points, row.Cpus.Count);
    }

    private RowKey KeyOf(AttachPoint point)
    {
        if (point.Target.FollowsThread)
        {
            int id = point.Bits.HasFlag(Interop.PerfEventBits.EnableOnExec) && _counters.Target.Launched is { HasStarted: true } command
                ? command.ProcessId
                : point.Target.ThreadId;
            return Has(BreakdownBy.Thread) ? new RowKey { ThreadId = id, ThreadName = point.ThreadName ?? "" } : new RowKey();
        }

        int cpu = point.Target.Cpu;
        CpuPlace place = _counters.Plan.Host.Topology[cpu];
        return new RowKey
        {
            Cgroup = Has(BreakdownBy.Cgroup) ? point.Cgroup : null,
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
        public HashSet<int>?[] Points { get; } = new HashSet<int>?[events];

        public HashSet<int> Cpus { get; } = [];

        public void Add(int index, OpenCounters? point, CounterValue? value)
        {
            if (point is not null)
                (Points[index] ??= []).Add(point.Point!.Target.Cpu);
            if (value is not null)
                Sums[index].Add(value.Value);
        }
    }
}
