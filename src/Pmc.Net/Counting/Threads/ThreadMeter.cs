using System.Runtime.CompilerServices;
using PmcNet.Instrumentation;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Measures regions on one thread by subtracting snapshots of a <see cref="ThreadCounters"/>. It allocates nothing.</summary>
internal sealed unsafe partial class ThreadMeter : Meter
{
    // After the counters' words, a snapshot holds how often the thread has entered translated code and called the translator.
    private const int EntriesWord = 0, TranslationsWord = 1, ExtraWords = 2;

    private readonly CountingThread _owner;
    private readonly EventPages? _pages;
    private readonly ReadFailures _failures = new();
    private readonly CounterInfo[] _infos;
    private readonly long[] _pinned;
    private readonly long[] _overhead;
    private readonly long* _start, _end, _resumed;
    private readonly int _words;
    private bool _hasClosed, _hasResumed, _strayed, _peeking, _translates;

    public ThreadMeter(ThreadCounters counters)
        : base(counters.Plan)
    {
        (Counters, _owner, _pages) = (counters, counters.Owner, counters.Pages);
        _words = Counters.Words + ExtraWords;
        _pinned = GC.AllocateArray<long>(3 * _words, pinned: true);
        _start = (long*)Unsafe.AsPointer(ref _pinned[0]);
        _end = _start + _words;
        _resumed = _end + _words;
        _overhead = new long[Plan.Count];
        _infos = [.. Plan.Counters];
    }

    public ThreadCounters Counters { get; }

    /// <summary>A meter for one region of the calling thread, over its cached counters. Disposing of it gives it back.</summary>
    public static ThreadMeter Rent(CountingThread thread, string events, CountOptions options)
    {
        ThreadCounters? cached = thread.Find(events, options);
        ThreadCounters counters = cached ?? thread.OpenCached(CountingHost.PlanFor(events, options));
        counters.ThrowIfAsked();
        if (cached is null)
            Calibration.OfRegions(counters);
        return counters.SpareMeters.TryPop(out ThreadMeter? spare) ? spare : new ThreadMeter(counters);
    }

    public override void Begin() => Begin(continues: false);

    /// <param name="continues">This is a later visit of an async flow to the thread.</param>
    public void Begin(bool continues)
    {
        using (Counters.Lock.Hold())
            BeginHoldingLock(continues);
        (_hasClosed, _hasResumed) = (false, false);
        Array.Clear(_overhead);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Open(CountingThread? caller, Edge edge)
    {
        if (caller != _owner)
        {
            _strayed |= edge != Edge.AfterRead;
            _peeking = false;
            return;
        }

        if (_hasClosed)
            PrepareToResume(edge);
        long* words = _hasClosed ? _resumed : _start;
        NoteTranslation(words);
        Counters.SnapshotOuter(words, _failures, opening: true);

        // The times are read outside the counts, so that they are not counted.
        if (_pages is null || !_pages.TryReadTimes(words) || !_pages.TryReadCounts(words))
            Counters.SnapshotInner(words, _failures);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    public override void Close(CountingThread? caller, Edge edge)
    {
        if (caller == _owner)
        {
            if (_pages is null || !_pages.TryReadCounts(_end) || !_pages.TryReadTimes(_end))
                Counters.SnapshotInner(_end, _failures);
            Counters.SnapshotOuter(_end, _failures, opening: false);
        }

        AfterClose(caller, edge);
    }

    public override void End()
    {
        using (Counters.Lock.Hold())
            EndHoldingLock();
    }

    public override void Dispose()
    {
        if (CountingThread.Existing == _owner && Counters.SpareMeters.Count < CountingThread.MaxCached)
            Counters.SpareMeters.Push(this);
    }

    private void EndHoldingLock()
    {
        Counters.RemoveUser();
        if (_translates)
            EndTranslating();
        _strayed = false;
        _failures.Clear();
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private void BeginHoldingLock(bool continues = false)
    {
        Counters.AddUser();
        if (Counters.Instrumented is not null)
            BeginTranslating(continues);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void BeginTranslating(bool continues)
    {
        if (Counters.Instrumented!.Prepare(continues) is { } obstacle)
        {
            _failures.Add(Counters.Instrumented, obstacle);
            return;
        }

        _translates = true;
        _owner.AddInstrumentedRegions(1, Counters.Instrumented.Simulates);
        InstrumentedActivity.Begin();
    }

    private void EndTranslating()
    {
        _translates = false;
        InstrumentedActivity.End();
        _owner.AddInstrumentedRegions(-1, Counters.Instrumented!.Simulates);
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private void NoteTranslation(long* words)
    {
        if (_owner.Instrumented is { } instrumented)
        {
            words[Counters.Words + EntriesWord] = instrumented.Entries;
            words[Counters.Words + TranslationsWord] = instrumented.Translations;
        }
    }

    /// <summary>Leaves a pause out by adding (resumed - end) to the start snapshot. AfterClose adds the resumed half.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private void PrepareToResume(Edge edge)
    {
        for (int i = 0; i < _words; i++)
            _start[i] -= _end[i];
        _hasResumed = true;
        Charge(edge);
        if (edge == Edge.Resume && Counters.Instrumented is not null)
            BeginTranslating(continues: true);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void AfterClose(CountingThread? caller, Edge edge)
    {
        // A Read from another thread gets no values, but does not invalidate the region.
        _peeking = caller != _owner && edge == Edge.BeforeRead;
        if (_peeking)
            return;

        if (caller == _owner)
            NoteTranslation(_end);
        else
            _strayed = true;

        for (int i = 0; _hasResumed && i < _words; i++)
            _start[i] += _resumed[i];
        (_hasClosed, _hasResumed) = (true, false);
        Charge(edge);

        // A paused region lets the thread run at full speed.
        if (_translates && (edge == Edge.Pause || _strayed))
            EndTranslating();
    }

    private void Charge(Edge edge)
    {
        long[]? costs = Counters.Overhead?[(int)edge];
        for (int i = 0; i < costs?.Length; i++)
            _overhead[i] += costs[i];
    }

    public override void Evaluate(Span<CounterValue> values)
    {
        long* start = _start + Counters.Words, end = _end + Counters.Words;
        bool ranInstrumented = end[EntriesWord] != start[EntriesWord];
        bool translated = end[TranslationsWord] != start[TranslationsWord];
        for (int i = 0; i < _overhead.Length; i++)
        {
            if ((_strayed || _peeking) && Counters.Bindings[i].Unavailable is null)
            {
                // The snapshots are invalid, and their readers may have been closed when their thread ended.
                values[i] = CounterValue.Unavailable(SourceOf(i), Reasons.WrongThread);
                continue;
            }

            CounterValue value = Counters.Evaluate(i, _start, _end, _failures);
            if (ranInstrumented && IsPerturbed(_infos[i], value.Source, translated))
                value = value.AsPerturbed();
            else if (_overhead[i] != 0)
                value = value.Less(_overhead[i]);
            else if (_infos[i].IsCalibrated)
                value = value.WithNote(Reasons.Uncalibrated);
            values[i] = value;
        }
    }

    private CounterSource SourceOf(int index) =>
        Counters.Bindings[index].Slots is [{ Reader: InstrumentedReader } slot]
            ? CounterTotals.SourceOf((Counter)slot.Position)
            : Plan.UsualSource(index);

    public static bool IsPerturbed(CounterInfo counter, CounterSource source, bool translated) =>
        source == CounterSource.Hardware || counter.IsTime || (translated && counter.IsPageFaults);
}
