using System.Text;
using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Profiling.PerfFiles;

namespace PmcNet.Profiling;

/// <summary>Saves counts as <c>perf stat record</c> does, for <c>perf stat report</c> and <see cref="CountFile"/>.</summary>
/// <param name="path">The file. An earlier one is replaced.</param>
public sealed class CountFileWriter(string path) : IDisposable
{
    private const int AnyCpu = ushort.MaxValue, NameBytes = 16;

    private readonly PerfFileWriter _file = new(path);
    private readonly Dictionary<(int Event, int Place), (long Count, long Enabled, long Running)> _totals = [];
    private readonly HashSet<string> _notes = [];
    private CountPlan? _plan;
    private BreakdownBy _split;
    private int[] _places = [];
    private bool[] _isCounted = [];
    private bool _hasFinished;

    /// <summary>The command line that made the counts, which a report's heading shows. The default is this process's.</summary>
    public IReadOnlyList<string> CommandLine { get; init; } = Environment.GetCommandLineArgs();

    /// <summary>The rows that a report has by default: none, or by CPU, core, die, socket, node or thread.</summary>
    public BreakdownBy Aggregation
    {
        get;
        init => field = IndexOf(value) >= 0 ? value
            : throw new ArgumentOutOfRangeException(nameof(Aggregation), $"perf.data cannot keep rows by {value}.");
    }

    /// <summary>The time between readings, or null if there is only one.</summary>
    public TimeSpan? Interval { get; init; }

    /// <summary>Whether a report extrapolates the counts of events that shared a counter. The default is true.</summary>
    public bool Scales { get; init; } = true;

    /// <summary>Adds the counts of one interval, or of the whole run.</summary>
    /// <param name="time">When it ended, since counting began.</param>
    /// <param name="reading">Of <see cref="CountScope.Process"/> or a <see cref="CountTarget"/>, and always of the same region.</param>
    /// <exception cref="ArgumentException">
    /// It is of another scope or region, or has a value that perf would take for an exact one.
    /// </exception>
    public void Add(TimeSpan time, CounterReading reading)
    {
        ArgumentNullException.ThrowIfNull(reading);
        ObjectDisposedException.ThrowIf(_hasFinished, this);
        if (reading.Plan.Options.EffectiveTarget is not { Kind: not TargetKind.Cgroups } target || reading.Plan != (_plan ?? reading.Plan))
            throw new ArgumentException("perf.data keeps the readings of one region, of processes, threads or CPUs.", nameof(reading));
        if (reading.Any(value => value is { HasValue: true, Status: not (CounterStatus.Exact or CounterStatus.Scaled) }))
            throw new ArgumentException("perf.data cannot say that a value is estimated, partial or perturbed.", nameof(reading));

        _split = target.FollowsThreads ? BreakdownBy.Thread : BreakdownBy.Cpu;
        IReadOnlyList<BreakdownRow> rows = reading.Breakdown(_split);
        if (_plan is null)
            Begin(reading, rows);
        for (int i = 0; i < reading.Count; i++)
        {
            if (reading[i].Reason is { } reason && reading[i].Status != CounterStatus.Scaled && _notes.Count < PerfFormat.MaxEvents)
                _notes.Add($"{reading.Events[i].Name}: {reason}");

            // What is counted only as a total, such as the elapsed time, goes to the first place.
            BreakdownRow[] own = [.. rows.Where(row => row.Covers(i))];
            foreach (BreakdownRow row in _isCounted[i] ? own : [])
                WriteCount(i, Math.Max(Array.IndexOf(_places, PlaceOf(row)), 0), row.Reading[i]);
            if (_isCounted[i] && own.Length == 0)
                WriteCount(i, 0, reading[i]);
        }

        ulong kind = Interval is null ? PerfFormat.FinalRound : PerfFormat.IntervalRound;
        _file.Records.WriteRecord(PerfFormat.StatRound, 0, body => body.WriteWords(kind, (ulong)time.Ticks * 100));
        _file.Records.Flush();
    }

    /// <summary>Completes the file.</summary>
    /// <exception cref="IOException">It cannot be written.</exception>
    public void Dispose()
    {
        if (_hasFinished)
            return;

        _hasFinished = true;
        using PerfFileWriter file = _file;
        if (_plan is null)
            file.Begin([]);
        file.Add(Feature.Stat, _ => { });
        file.Add(Feature.ManagedCode, new ManagedSection([.. _notes], []).Write);
        file.Finish(CommandLine);
    }

    private static int IndexOf(BreakdownBy aggregation) => Array.IndexOf(PerfFormat.Aggregations.ToArray(), aggregation);

    private static int PlaceOf(BreakdownRow row) => row.Cpu ?? row.ThreadId ?? 0;

    private static PerfEventAttr AttrOf(RequestedEvent e) =>
        (e.Parts is [var part, ..]
            ? new PerfEventAttr
            {
                Type = part.Type,
                Config = part.Config,
                Config1 = part.Config1,
                Config2 = part.Config2,
                Bits = (part.ExcludeUser ? PerfEventBits.ExcludeUser : 0) | (part.ExcludeKernel ? PerfEventBits.ExcludeKernel : 0),
            }
            : new PerfEventAttr { Type = PerfType.Software, Config = PerfSampling.DummyEvent }) with
        {
            SampleType = (ulong)PerfSampleFields.Identifier,
            ReadFormat = PerfReadFormat.TotalTimeEnabled | PerfReadFormat.TotalTimeRunning,
        };

    private void Begin(CounterReading reading, IReadOnlyList<BreakdownRow> rows)
    {
        (_plan, _places) = (reading.Plan, [.. rows.Select(PlaceOf).DefaultIfEmpty()]);
        _isCounted = [.. reading.Select(value => value.Status != CounterStatus.Unavailable)];
        RecordedEvent[] events =
        [
            .. reading.Events.Select(
                (info, i) => new RecordedEvent(AttrOf(info.Requested), _isCounted[i] ? [(ulong)i + 1] : []) { GivenName = info.Name }),
        ];
        _file.Begin(events);
        foreach (var (e, info) in events.Zip(reading.Events).Where(pair => pair.First.Ids.Length > 0))
        {
            Update(e, PerfFormat.UpdateUnit, body => body.WritePadded(e.IsClock ? "msec" : info.Unit));
            Update(e, PerfFormat.UpdateScale, body => body.Write(e.IsClock ? 1e-6 : info.Scale));
        }

        (int Id, string Name)[] threads = _split == BreakdownBy.Cpu ? [(-1, "")]
            : [.. rows.Select(row => (PlaceOf(row), row.ThreadName ?? "")).DefaultIfEmpty((0, ""))];
        _file.Records.WriteRecord(PerfFormat.ThreadMap, 0, body =>
        {
            body.Write((long)threads.Length);
            foreach (var (id, name) in threads)
            {
                body.Write((long)id);
                body.WriteFixed(Encoding.UTF8.GetBytes(name), NameBytes - 1);
                body.Write((byte)0);
            }
        });
        int[] cpus = _split == BreakdownBy.Cpu ? _places : [AnyCpu];
        _file.Records.WriteRecord(
            PerfFormat.CpuMap, 0, body => Array.ForEach([PerfFormat.CpuList, cpus.Length, .. cpus], each => body.Write((ushort)each)));
        _file.Records.WriteRecord(PerfFormat.StatConfig, 0, body => body.WriteWords(
            3, PerfFormat.StatAggregation, (ulong)IndexOf(Aggregation), PerfFormat.StatInterval, (ulong)(Interval?.TotalMilliseconds ?? 0),
            PerfFormat.StatScales, Scales ? 1UL : 0));
    }

    private void Update(RecordedEvent e, ulong kind, Action<BinaryWriter> writeValue) =>
        _file.Records.WriteRecord(PerfFormat.EventUpdate, 0, body =>
        {
            body.WriteWords(kind, e.Ids[0]);
            writeValue(body);
        });

    /// <summary>The file has running totals. perf takes a value with no time for one that was not counted.</summary>
    private void WriteCount(int index, int place, CounterValue value)
    {
        bool needsTime = value.HasValue && (value.Raw != 0 || _plan!.Set.Events[index].Parts.Count == 0);
        long enabled = Math.Max(value.TimeEnabled, needsTime ? 1 : 0);
        long running = value.Status switch { CounterStatus.Exact => enabled, CounterStatus.Scaled => value.TimeRunning, _ => 0 };
        var sum = _totals.GetValueOrDefault((index, place));
        _totals[(index, place)] = sum = (sum.Count + value.Raw, sum.Enabled + enabled, sum.Running + running);
        ulong where = _split == BreakdownBy.Cpu ? (uint)_places[place] : uint.MaxValue | (ulong)place << 32;
        _file.Records.WriteRecord(
            PerfFormat.Stat, 0, body => body.WriteWords((ulong)index + 1, where, (ulong)sum.Count, (ulong)sum.Enabled, (ulong)sum.Running));
    }
}
