using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Turns the running totals of <c>perf stat record</c> into a reading for each round.</summary>
internal sealed class RoundReader(RecordStream stream)
{
    private const int NameBytes = 16;

    private readonly Dictionary<(RecordedEvent Event, int Cpu, int Thread), (Tally Earlier, Tally Latest)> _totals = [];
    private (int Id, string Name)[] _threads = [];
    private RecordedEvent[] _events = [];
    private CountPlan? _plan;
    private long _lastTime;

    public PerfHeader Header => stream.Header;

    public BreakdownBy Aggregation { get; private set; }

    public TimeSpan? Interval { get; private set; }

    public bool Scales { get; private set; } = true;

    public IEnumerable<string> Notes => stream.Notes;

    /// <summary>Null at the end.</summary>
    public CountRound? Next()
    {
        while (stream.Next(out FileRecord record))
        {
            long offset = record.Offset;
            try
            {
                if (Apply(record.Type, record.Body) is { } round)
                    return round;
            }
            catch (Exception e) when (e is EndOfStreamException or FormatException)
            {
                throw stream.Damaged(offset, e);
            }
        }

        return null;
    }

    private static RequestedEvent Describe(RecordedEvent e)
    {
        string? tool = e.Attr is { Type: PerfType.Software, Config: PerfSampling.DummyEvent } ? GenericEvents.FindTool(e.Name.Split(':')[0])
            : null;
        var part = new EncodedEvent
        {
            Name = e.Name,
            Type = e.Attr.Type,
            Config = e.Attr.Config,
            Scale = e.Scale,
            Unit = e.Unit,
            IsCore = e.Attr.Type is PerfType.Hardware or PerfType.Cache,
            ExcludeUser = e.Attr.Bits.HasFlag(PerfEventBits.ExcludeUser),
            ExcludeKernel = e.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel),
        };
        return tool is not (null or GenericEvents.SystemCalls)
            ? new RequestedEvent { Name = e.Name, Kind = RequestedEventKind.Tool, CanonicalName = tool }
            : new RequestedEvent { Name = e.Name, CanonicalName = e.GenericName, Parts = [part], HasPrivilegeModifier = true };
    }

    private static long ReadAmount(ref ByteCursor body) =>
        body.Read<long>() is >= 0 and var amount ? amount : throw new FormatException("a count or a time is impossible");

    private CountRound? Apply(PerfRecordType type, ByteCursor body)
    {
        switch (type)
        {
            case PerfFormat.ThreadMap:
                _threads = new (int, string)[body.ReadCount<ulong>(sizeof(long) + NameBytes)];
                for (int i = 0; i < _threads.Length; i++)
                    _threads[i] = ((int)body.Read<long>(), ByteCursor.TextOf(body.Take(NameBytes)));
                break;
            case PerfFormat.StatConfig:
                for (int left = body.ReadCount<ulong>(2 * sizeof(ulong)); left > 0; left--)
                    Configure(body.Read<ulong>(), body.Read<ulong>());
                break;
            case PerfFormat.Stat:
                RecordedEvent counted = Header.Find(body.Read<ulong>()) ?? throw new FormatException("a count is of no event");
                var key = (counted, body.Read<int>(), body.Read<int>());
                var latest = new Tally(ReadAmount(ref body), ReadAmount(ref body), ReadAmount(ref body));
                _totals[key] = _totals.Count < PerfFormat.MaxIds ? (_totals.GetValueOrDefault(key).Earlier, latest)
                    : throw new FormatException($"it has more than the {PerfFormat.MaxIds} counters that can be read");
                break;
            case PerfFormat.StatRound when Header.Events.Count > 0:
                return EndRound(body.Read<ulong>() == PerfFormat.FinalRound, ReadAmount(ref body));
        }

        return null;
    }

    private void Configure(ulong setting, ulong value)
    {
        if (setting == PerfFormat.StatAggregation)
            Aggregation = value < (ulong)PerfFormat.Aggregations.Length ? PerfFormat.Aggregations[(int)value] : BreakdownBy.None;
        else if (setting == PerfFormat.StatInterval)
            Interval = value == 0 ? null : TimeSpan.FromMilliseconds((double)Math.Min(value, int.MaxValue));
        else if (setting == PerfFormat.StatScales)
            Scales = value != 0;
    }

    private CountRound? EndRound(bool isFinal, long time)
    {
        if (isFinal && Interval is not null)
            return null;
        if (_plan is null)
        {
            _events = [.. Header.Events];
            var set = new EventSet("", Array.ConvertAll(_events, Describe));
            _plan = new CountPlan(CountingHost.Real, set, new CountOptions { Backend = CountBackend.Hardware });
        }

        List<RecordedCount> counts = [];
        foreach (var (key, (earlier, latest)) in _totals.ToArray())
        {
            var thread = _threads.ElementAtOrDefault(key.Thread);
            Tally change = isFinal ? latest : latest.Since(earlier) ?? throw new FormatException("a running total has fallen");
            if (Array.IndexOf(_events, key.Event) is >= 0 and int index)
                counts.Add(new RecordedCount(index, key.Cpu, thread.Id, thread.Name ?? "", change));
            _totals[key] = (latest, latest);
        }

        (long elapsed, _lastTime) = (Math.Max(time - (isFinal ? 0 : _lastTime), 0), time);
        return new CountRound(time, new RecordedCounts(_plan, Header, counts, elapsed).Whole);
    }
}
