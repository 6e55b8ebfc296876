using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;
using PmcNet.Sampling;

namespace PmcNet.Profiling.Timelines;

/// <summary>Turns the kernel's records of switches, births and exits into each thread's states.</summary>
internal sealed class LaneRecorder(int maxIntervals) : IRawRecords
{
    // A lane takes as much memory as this many intervals.
    private const int CostOfLane = 16, MaxLosses = 4096;

    private readonly Dictionary<int, Lane> _current = [];
    private readonly List<Lane> _lanes = [];
    private readonly Dictionary<int, long> _lastTimeByCpu = [];
    private readonly List<(long Count, long Start, long End)> _losses = [];
    private long _room = maxIntervals, _dropped, _droppedFrom, _lastTime;

    public bool WantsSwitches => true;

    /// <summary>That of the first record.</summary>
    public long FirstTime { get; private set; }

    public IEnumerable<TimelineSpan> Gaps =>
    [
        .. _losses.Select(loss => TimelineSpan.Loss("the kernel's", loss.Count, loss.Start, loss.End)),
        .. _dropped > 0 ? [TimelineSpan.Dropped("intervals of threads", _dropped, _droppedFrom)] : (TimelineSpan[])[],
    ];

    public void Apply(ProcessChange change)
    {
        if (change.Kind == ProcessChangeKind.Fork)
            _current.Remove(change.ThreadId);
        if (change.Kind == ProcessChangeKind.Mapping || LaneOf(change.ProcessId, change.ThreadId) is not { } lane)
            return;

        lane.Name = change.Kind == ProcessChangeKind.Fork ? _current.GetValueOrDefault(change.ParentThreadId)?.Name ?? ""
            : change.Kind == ProcessChangeKind.Exit ? lane.Name
            : change.Name;
        if (change.Kind == ProcessChangeKind.Fork)
            Add(lane, change.Time, LaneState.Preempted);
        else if (change.Kind == ProcessChangeKind.Exec && lane.State == LaneState.None)
            Add(lane, change.Time, LaneState.Running);
        else if (change.Kind == ProcessChangeKind.Exit)
            Change(lane, change.Time, LaneState.None);
    }

    public void Handle(Record record)
    {
        if (record.Words is not [_, .., _, var stamp, _, var cpu, _])
            return;

        _lastTime = (long)stamp;
        FirstTime = FirstTime > 0 ? FirstTime : _lastTime;
        if (record.Type == PerfRecordType.Lost)
            AddLoss(RecordParser.ParseLost(record) ?? 0, _lastTimeByCpu.GetValueOrDefault((int)cpu), _lastTime);
        _lastTimeByCpu[(int)cpu] = _lastTime;
        if (ThreadSwitch.Of(record) is not { Thread: > 0 } change)
            return;

        // A thread is switched a last time after its exit.
        LaneState next = !change.IsOut ? LaneState.Running : change.IsPreempted ? LaneState.Preempted : LaneState.Blocked;
        if (LaneOf(change.Process, change.Thread) is not { } lane)
            Drop(change.Time);
        else if (lane.Count == 0 || lane.State != LaneState.None)
            Change(lane, change.Time, next);
    }

    /// <param name="start">When the timeline began.</param>
    /// <param name="end">When it ended.</param>
    /// <param name="lost">The kernel's count of lost records, which includes those that no later record could report.</param>
    /// <param name="states">The recorded threads' states in <c>/proc</c>, for those that were never switched.</param>
    public Lane[] Finish(long start, long end, long lost, Dictionary<int, string?> states)
    {
        if (lost - _losses.Sum(loss => loss.Count) is > 0 and long unreported)
            AddLoss(unreported, _lastTimeByCpu.Values.DefaultIfEmpty(_lastTime).Min(), end);
        foreach (Lane lane in _lanes)
        {
            if (lane.Count == 0 && states.GetValueOrDefault(lane.Thread) is { } state)
                lane.Add(0, state.StartsWith('R') ? LaneState.Running : LaneState.Waiting);
            if (lane.Count > 0 && _dropped > 0)
                lane.Add(_droppedFrom, LaneState.None);
            lane.Start = start;
        }

        return [.. _lanes.Where(lane => lane.Count > 0)];
    }

    private Lane? LaneOf(int process, int thread)
    {
        if (_current.TryGetValue(thread, out Lane? lane) || _room <= 0)
            return lane;
        _room -= CostOfLane;
        _lanes.Add(_current[thread] = new Lane(process, thread));
        return _lanes[^1];
    }

    private void Change(Lane lane, long time, LaneState next)
    {
        // A thread's first change tells what it did before. Two that do not alternate had lost ones between them.
        bool gotCpu = next == LaneState.Running;
        if (lane.Count == 0 && _room > 0)
            lane.Add(0, gotCpu ? LaneState.Waiting : LaneState.Running);
        else if (_room > 0 && gotCpu == (lane.State == LaneState.Running))
            lane.State = LaneState.None;
        Add(lane, time, next);
    }

    private void Add(Lane lane, long time, LaneState state)
    {
        if (_room-- > 0)
            lane.Add(time, state);
        else
            Drop(time);
    }

    private void Drop(long time) => _droppedFrom = _dropped++ == 0 ? time : _droppedFrom;

    private void AddLoss(long count, long start, long end)
    {
        if (_losses.Count < MaxLosses)
            _losses.Add((count, start, end));
        else
            _losses[^1] = (_losses[^1].Count + count, _losses[^1].Start, end);
    }
}
