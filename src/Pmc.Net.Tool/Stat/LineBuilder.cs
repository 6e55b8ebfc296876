using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary>Turns readings into perf's lines.</summary>
internal sealed class LineBuilder(StatSettings settings, StatPlan? plan)
{
    private const int PositionsInLeg = 1 << 16;

    private static readonly string[] ToolEvents = ["duration_time", "user_time", "system_time"];

    private readonly bool _splitsUncore = settings.Has(NoMerge) || settings.Has(NoAggregation);
    private bool? _kernelIsForbidden;

    private List<string> CorePmus => field ??= [.. Machine.Current.Pmus.Where(pmu => pmu.CoreType is not null).Select(pmu => pmu.Name)];

    /// <summary>An event's name on one of its PMUs: <c>cycles:u</c> becomes <c>cpu_core/cycles/u</c>.</summary>
    public static string NameOn(string pmu, string name) => name.IndexOf('/') is >= 0 and int slash ? pmu + name[slash..]
        : name.IndexOf(':') is >= 0 and int colon ? $"{pmu}/{name[..colon]}/{name[(colon + 1)..]}"
        : $"{pmu}/{name}/";

    /// <summary>An event's name with the modifier <c>u</c>, as perf prints it where the kernel may not be counted.</summary>
    public static string InUserMode(string name)
    {
        int start = name.AsSpan().LastIndexOfAny(':', '/') + 1;
        string letters = name[start..];
        bool hasModifiers = start > 0 && letters.All("ukhIGHpPSDWe".Contains);
        return !hasModifiers ? name + ":u" : letters.Contains('u') ? name : name + "u";
    }

    /// <param name="readings">One for each leg.</param>
    /// <param name="seconds">The time that they cover.</param>
    public List<StatLine> Build(CounterReading[] readings, double seconds)
    {
        List<StatLine> lines = [];
        for (int leg = 0; leg < readings.Length && !settings.Has(Null); leg++)
        {
            CounterReading reading = readings[leg];
            var origin = new StatLine { Cgroup = plan?.Legs[leg].Cgroup, Position = leg * PositionsInLeg };
            ILookup<string, BreakdownRow>? parts = !settings.IsReplayed && MaySplit(reading) ? SplitByPmu(reading) : null;
            if (settings.Aggregation is not { } aggregation)
            {
                AddPlace(lines, origin, reading, null, parts, seconds);
                continue;
            }

            foreach (BreakdownRow row in reading.Breakdown(aggregation.By, settings.CacheLevel))
                AddPlace(lines, origin with { Place = row.Label, Cpus = row.CpuCount }, row.Reading, row, parts, seconds);
            if (aggregation.By == BreakdownBy.Cpu && reading.Events.Any(info => info.IsPerCore))
                SumCores(lines, origin, reading, seconds);
        }

        return lines;
    }

    /// <summary>Puts lines in perf's order.</summary>
    public List<StatLine> Arrange(List<StatLine> lines)
    {
        if (settings.Aggregation is not { } aggregation)
            return lines;
        if (aggregation.AddsCpus)
            return [.. lines.GroupBy(line => line.Place).SelectMany(place => place)];
        if (aggregation.By == BreakdownBy.Cpu)
            return [.. lines.OrderBy(line => line.Position)];

        // Of all the system's threads, most did nothing.
        return [.. lines.Where(line => !settings.CountsCpus || line.Value != 0 || line.Figure?.Value > 0)
            .OrderBy(line => line.Position).ThenByDescending(line => line.Value)];
    }

    private static bool IsToolEvent(CounterInfo info) =>
        info.Unit == "ns" && Array.Exists(ToolEvents, name => info.Name.StartsWith(name, StringComparison.OrdinalIgnoreCase));

    private static bool IsClock(CounterInfo info, CounterValue value) =>
        info.Unit == "ns" && value.Source == CounterSource.Kernel && !IsToolEvent(info);

    /// <summary>The CPU time that rates are over, or 0.</summary>
    private static double CpuSeconds(CounterReading reading)
    {
        for (int i = 0; i < reading.Count; i++)
        {
            if (reading[i].HasValue && IsClock(reading.Events[i], reading[i]))
                return reading[i].Value / 1e9;
        }

        return 0;
    }

    private static Figure FigureOf(MetricValue metric, string unit) =>
        new(metric.HasValue ? metric.Value : null, unit) { IsPastThreshold = metric.IsPastThreshold };

    private static bool ProbeKernelIsForbidden()
    {
        using CountRegion probe = Pmc.StartCount("page-faults:k", new CountOptions { Target = CountTarget.Threads(Pmc.CurrentThreadId) });
        return probe.StopCount()[0].Cause == UnavailableCause.PermissionDenied;
    }

    /// <summary>Replaces the CPUs' lines of each percore event with their core's sum, given once or for each of them.</summary>
    private void SumCores(List<StatLine> lines, StatLine origin, CounterReading reading, double seconds)
    {
        ILookup<(int?, int?, int?), int?> cpus =
            reading.Breakdown(BreakdownBy.Core | BreakdownBy.Cpu).ToLookup(row => (row.Socket, row.Die, row.Core), row => row.Cpu);
        IReadOnlyList<BreakdownRow> cores = reading.Breakdown(BreakdownBy.Core);
        foreach (int i in Enumerable.Range(0, reading.Count).Where(i => reading.Events[i].IsPerCore))
        {
            lines.RemoveAll(line => line.Position == origin.Position + i);
            StatLine named = origin with { Position = origin.Position + i, Name = reading.Events[i].Name };
            lines.AddRange(
                from core in cores
                where core.Covers(i)
                from cpu in settings.Has(PercoreShowThread) ? cpus[(core.Socket, core.Die, core.Core)] : [null]
                orderby cpu
                let place = cpu is null ? core.Label : Invariant($"CPU{cpu}")
                select Fill(named with { Place = place, Cpus = core.CpuCountOf(i) }, core.Reading, i, seconds, CpuSeconds(core.Reading)));
        }
    }

    private bool MaySplit(CounterReading reading)
    {
        for (int i = 0; i < reading.Count; i++)
        {
            if (reading[i] is { Source: CounterSource.Hardware, Status: not CounterStatus.Unavailable })
                return _splitsUncore || (CorePmus.Count > 1 && (settings.CorePmu is not null || !settings.Has(HybridMerge)));
        }

        return false;
    }

    private ILookup<string, BreakdownRow> SplitByPmu(CounterReading reading) =>
        reading.Breakdown((settings.Aggregation?.By ?? BreakdownBy.None) | BreakdownBy.Pmu, settings.CacheLevel)
            .Where(row => row.Pmu is not null)
            .ToLookup(row => row.Label[..^row.Pmu!.Length].TrimEnd());

    private void AddPlace(
        List<StatLine> lines, StatLine origin, CounterReading reading, BreakdownRow? row, ILookup<string, BreakdownRow>? parts,
        double seconds)
    {
        double cpuSeconds = CpuSeconds(reading);
        for (int i = 0; i < reading.Count; i++)
        {
            if (row?.Covers(i) == false && !IsToolEvent(reading.Events[i]))
                continue;

            StatLine line = origin with
            {
                Position = origin.Position + i,
                Name = reading.Events[i].Name,
                Cpus = row?.Covers(i) == true ? row.CpuCountOf(i) : origin.Cpus
            };
            if (parts is null || PartsOf(i, parts, origin.Place) is not { } own)
            {
                if (row?.Covers(i) != false || reading[i].HasValue)
                    lines.Add(Fill(line, reading, i, seconds, cpuSeconds));
                continue;
            }

            foreach (BreakdownRow part in own)
            {
                lines.Add(
                    Fill(
                        line with { Name = NameOn(part.Pmu!, line.Name), Cpus = part.CpuCountOf(i) }, part.Reading, i, seconds,
                        cpuSeconds));
            }
        }

        if (settings.CorePmu is { } pmu && CorePmus.Count > 1
            && parts?[origin.Place].FirstOrDefault(part => part.Pmu == pmu) is { } oneType)
        {
            reading = oneType.Reading;
        }

        int position = origin.Position + reading.Count;
        foreach (MetricValue metric in reading.Metrics)
        {
            lines.Add(origin with
            {
                Position = position++,
                Name = metric.Name,
                IsMetric = true,
                Missing = metric.HasValue ? null : StatLine.NotCounted,
                Figure = FigureOf(metric, $"{metric.Unit}  {metric.Name}".TrimStart()),
                Note = metric.Reason ?? (metric.IsEstimate ? "Worked out from counts that were extrapolated." : null),
            });
        }
    }

    /// <summary>The rows of an event that is printed for each of its PMUs; null if it is printed once.</summary>
    private BreakdownRow[]? PartsOf(int index, ILookup<string, BreakdownRow> parts, string place)
    {
        string[] pmus = [.. parts.SelectMany(rows => rows).Where(row => row.Covers(index)).Select(row => row.Pmu!).Distinct()];
        bool isCore = pmus.Length > 0 && CorePmus.Contains(pmus[0]);
        return pmus.Length < 2 || !(isCore ? settings.CorePmu is not null || !settings.Has(HybridMerge) : _splitsUncore)
            ? null
            : [.. parts[place].Where(row => row.Covers(index) && (!isCore || row.Pmu == (settings.CorePmu ?? row.Pmu)))];
    }

    private StatLine Fill(StatLine line, CounterReading reading, int index, double seconds, double cpuSeconds)
    {
        CounterValue value = reading[index];
        CounterInfo info = reading.Events[index];
        bool isClock = IsClock(info, value), isCounter = value.Source != CounterSource.Module && !IsToolEvent(info);
        line = line with
        {
            Unit = isClock ? "msec" : info.Unit,
            HasFraction = isClock || info.Scale != Math.Floor(info.Scale),
            Note = value.Reason
        };
        if (value.Status == CounterStatus.Unavailable)
            return line with { Missing = StatLine.NotSupported };
        if (isCounter && (value.Reason is not null || !Environment.IsPrivilegedProcess) && !settings.Has(AllUser) && !settings.IsReplayed
            && (_kernelIsForbidden ??= ProbeKernelIsForbidden()))
        {
            line = line with { Name = InUserMode(line.Name) };
        }

        // perf also says so of a target that never ran.
        if (!value.HasValue || (isCounter && value is { TimeEnabled: 0, Raw: 0 }))
            return line with { Missing = StatLine.NotCounted, PercentRunning = value.TimeEnabled == 0 ? 100 : 0 };

        double amount = (settings.Scales ? value.Value : value.Raw) * (isClock ? 1e-6 : info.Scale);
        return line with
        {
            Value = amount,
            RunningNanoseconds = isCounter ? value.TimeRunning : IsToolEvent(info) ? value.Value : seconds * 1e9,
            PercentRunning = value.Status == CounterStatus.Scaled ? Math.Min(100 * value.Coverage, 99.99) : 100,
            Note = value.Status == CounterStatus.Scaled && !settings.Scales
                ? "The event shared a counter, and this is the count of its turns only." : line.Note,
            Figure = isClock ? (seconds > 0 ? new Figure(amount / 1e3 / seconds, Figure.CpusUtilized) : null)
                : value.Source == CounterSource.Hardware && reading.DerivedFigure(index) is { } derived ? FigureOf(derived, derived.Unit)
                : cpuSeconds > 0 && value.Source != CounterSource.Module
                ? new Figure(value.Value * info.Scale / cpuSeconds, Figure.PerSecond)
                : null,
        };
    }
}
