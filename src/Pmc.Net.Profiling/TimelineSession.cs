using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using PmcNet.Profiling.Timelines;
using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>A timeline that is being recorded.</summary>
public sealed class TimelineSession : IDisposable
{
    private const int MaxNameLength = 256;

    private readonly object _stopping = new();
    private readonly TimelineOptions _options;
    private readonly LaneRecorder _lanes;
    private readonly CounterRecorder _counters;
    private readonly SpanList _regions;
    private readonly List<RuntimeActivity> _runtimes = [];
    private readonly List<string> _notes = [];
    private readonly RuntimeListener _listener;
    private readonly SamplingSession? _switches, _counting;
    private readonly int _onlyThread;
    private readonly long _start;
    private Timeline? _timeline;
    private bool _hasEnded;

    internal TimelineSession(TimelineOptions options)
    {
        Targets.RequireAllSwitches(options.Target);
        int tenth = options.MaxIntervals / 10;
        (_options, _lanes, _counters, _regions) = (options, new(options.MaxIntervals), new(tenth), new("regions", tenth));
        _onlyThread = options is { Scope: CountScope.Thread, Target: null } ? Pmc.CurrentThreadId : 0;
        var request = new TraceRequest(TraceRequest.Collections | TraceRequest.Jit, WantsRundown: false);
        _listener = new RuntimeListener(options.Target, request, process =>
        {
            _runtimes.Add(new RuntimeActivity(process, tenth));
            return _runtimes[^1].Add;
        });
        try
        {
            if (!string.IsNullOrWhiteSpace(options.Counters))
                _counting = _counters.Start(options);
            _switches = StartSwitches();
        }
        catch
        {
            Release();
            throw;
        }

        _start = Clock.Now();
        if (options.Target is null)
            OpenCall.Ended += AddRegion;
    }

    /// <summary>Completes when the process or command that is recorded has ended.</summary>
    public Task TargetEnded => field ??= _switches?.Completion ?? Targets.EndOf(_options.Target, () => Volatile.Read(ref _hasEnded));

    /// <summary>
    /// Marks a region of the calling thread, until the result is disposed of on any thread. In a timeline of this process, the measured
    /// calls of <see cref="NamedRegions"/> appear by themselves.
    /// </summary>
    /// <param name="name">Its first 256 characters are kept.</param>
    public IDisposable Region(string name)
    {
        ArgumentException.ThrowIfNullOrEmpty(name);
        return new OpenRegion(this, name[..Math.Min(name.Length, MaxNameLength)], Pmc.CurrentThreadId, Clock.Now());
    }

    /// <summary>Stops recording and builds the timeline. Further calls return the same one.</summary>
    /// <exception cref="ObjectDisposedException">The session was disposed of without being stopped.</exception>
    public Timeline Stop()
    {
        lock (_stopping)
        {
            ObjectDisposedException.ThrowIf(_hasEnded && _timeline is null, this);
            try
            {
                return _timeline ??= new Timeline(Build());
            }
            finally
            {
                Dispose();
            }
        }
    }

    /// <summary>Stops recording, and discards the data unless <see cref="Stop"/> has been called.</summary>
    public void Dispose()
    {
        lock (_stopping)
        {
            if (!_hasEnded)
                Release();
            _hasEnded = true;
        }
    }

    private void Release()
    {
        OpenCall.Ended -= AddRegion;
        _switches?.Dispose();
        _counting?.Dispose();
        _listener.Dispose();
    }

    private SamplingSession? StartSwitches()
    {
        try
        {
            var where = new ProfileOptions { Scope = _options.SampledScope, Target = _options.Target, CallStacks = false };
            return RawSampling.Start(RawSampling.NoEvent, where, _lanes, _lanes.Apply);
        }
        catch (PmcException refusal) when (refusal.Cause != UnavailableCause.NoSuchTarget && _listener.Failure is null)
        {
            _notes.Add($"It does not show when threads ran. {refusal.Message}");
            return null;
        }
    }

    private void AddRegion(string name, int thread, long began)
    {
        lock (_regions)
            _regions.Add(new TimelineSpan(SpanKind.Region, name, Environment.ProcessId, thread, began, Clock.Now()));
    }

    private TimelineData Build()
    {
        // A thread that is never switched does now what it did throughout. That must be read while switches are still recorded.
        long end = Clock.Now();
        Dictionary<int, string?> states = (_onlyThread != 0 ? [_onlyThread] : Targets.ThreadsOf(_options.Target)).Distinct()
            .ToDictionary(thread => thread, thread => ProcFiles.StatusField(thread, "State")?.TrimStart());
        SamplingSummary? summary = _switches?.Stop();
        _counting?.Stop();
        foreach (var (process, list) in _listener.Finish().Where(each => each.Value.Gap is not null))
        {
            _notes.Add(Invariant($"Collections and compilations of process {process} may be missing. ")
                + (list.Gap == MethodEvents.BrokeOff ? "It was killed, or is still running." : list.Gap));
        }

        bool IsShown(int thread) => _onlyThread != 0 ? thread == _onlyThread
            : _options.Target is not { Kind: TargetKind.Threads } chosen || chosen.Ids.Contains(thread);
        long start = _options.Target?.Launched is not null && _lanes.FirstTime > _start ? _lanes.FirstTime : _start;
        Lane[] lanes = _lanes.Finish(start, end, summary?.LostProcessChanges ?? 0, states);
        List<TimelineSpan> spans = [.. _lanes.Gaps, .. _counters.Gaps, .. _runtimes.SelectMany(runtime => runtime.Finish())];
        lock (_regions)
            spans.AddRange(_regions.Finish());
        spans.RemoveAll(span => span.Kind == SpanKind.Compilation && !IsShown(span.Thread));
        return TimelineData.Create(start, end, lanes, spans, _counters.Series, [.. _notes, .. _counters.Notes]);
    }

    private sealed class OpenRegion(TimelineSession session, string name, int thread, long began) : IDisposable
    {
        private int _hasEnded;

        public void Dispose()
        {
            if (Interlocked.Exchange(ref _hasEnded, 1) == 0)
                session.AddRegion(name, thread, began);
        }
    }
}
