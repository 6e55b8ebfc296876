using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet;

/// <summary>A region of code that is being counted. Regions may nest and overlap.</summary>
/// <remarks>
/// With <see cref="CountScope.Thread"/>, use the region on the thread that started it. On another, as after an <c>await</c>,
/// every value is <see cref="CounterStatus.Unavailable"/>.
/// </remarks>
public sealed unsafe class CountRegion : ICountRegion
{
    private readonly CountingThread _starter;
    private Meter? _meter;
    private CounterReading? _result;

    // While running: the start time, moved later by the pauses. While paused: the elapsed time so far.
    private long _clock;
    private FixedCostLock _lock;
    private bool _paused;

    private CountRegion(CountingThread starter, Meter meter) => (_starter, _meter) = (starter, meter);

    /// <summary>Stops counting and returns the values. Further calls return the same reading.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public CounterReading StopCount()
    {
        Finish(Edge.Stop);
        return _result!;
    }

    /// <summary>Stops counting. <see cref="StopCount"/> still returns the values afterwards.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Dispose() => Finish(Edge.Dispose);

    /// <summary>Returns the values so far, and goes on counting.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public CounterReading Read()
    {
        using Call call = Enter();
        bool wasRunning = CloseIfRunning(call.Thread, Edge.BeforeRead);
        CounterReading reading = _result ?? _meter!.CreateReading(_clock);
        if (wasRunning)
            Open(call.Thread, Edge.AfterRead);
        return reading;
    }

    /// <summary>Leaves what follows out of the count, until <see cref="Resume"/>. Does nothing if paused or stopped.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Pause()
    {
        using Call call = Enter();
        CloseIfRunning(call.Thread, Edge.Pause);
    }

    /// <summary>Goes on counting after <see cref="Pause"/>. Does nothing if running.</summary>
    /// <exception cref="InvalidOperationException">The region has been stopped.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Resume()
    {
        using Call call = Enter();
        if (_meter is null)
            throw new InvalidOperationException("The region has been stopped. Start a new one.");
        if (_paused)
            Open(call.Thread, Edge.Resume);
    }

    /// <param name="events">The events.</param>
    /// <param name="options">The options, or null for the defaults.</param>
    /// <param name="widerMeter">Makes the meter if the scope is wider than a thread. Those are in higher layers.</param>
    [MethodImpl(CalibratedPath.Fixed)]
    internal static CountRegion Start(string events, CountOptions? options, delegate*<CountingThread, CountPlan, Meter> widerMeter)
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        CountRegion region = Create(thread, events, options ?? CountOptions.Default, widerMeter);
        region._meter!.Open(thread, Edge.Start);
        thread.ResumeTranslation();
        return region;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static CountRegion Create(
        CountingThread thread, string events, CountOptions options, delegate*<CountingThread, CountPlan, Meter> widerMeter)
    {
        try
        {
            Meter meter = options.IsCallingThread
                ? ThreadMeter.Rent(thread, events, options)
                : widerMeter(thread, CountingHost.PlanFor(events, options));
            meter.Begin();
            return new CountRegion(thread, meter) { _clock = Clock.Now() };
        }
        catch
        {
            // Keep counting any enclosing instrumented region.
            thread.ResumeTranslation();
            throw;
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void Finish(Edge edge)
    {
        using Call call = Enter();
        CloseIfRunning(call.Thread, edge);
        if (_meter is not null)
            Conclude(_meter);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Conclude(Meter meter)
    {
        _result = meter.CreateReading(_clock);
        _meter = null;
        meter.End();
        meter.Dispose();
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private Call Enter()
    {
        CountingThread? thread = _starter.IsSurelyCurrent ? _starter : CountingThread.Existing;
        thread?.LeaveTranslation();
        _lock.Enter();
        return new Call(this, thread);
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private void Open(CountingThread? thread, Edge edge)
    {
        SetPaused(false);
        _meter!.Open(thread, edge);
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private bool CloseIfRunning(CountingThread? thread, Edge edge)
    {
        if (_paused)
            return false;
        _meter!.Close(thread, edge);
        SetPaused(true);
        return true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void SetPaused(bool paused) => (_paused, _clock) = (paused, Clock.Now() - _clock);

    /// <summary>One call of a public method, during which the thread holds the region's lock and runs natively.</summary>
    [method: MethodImpl(CalibratedPath.Inlined)]
    private readonly ref struct Call(CountRegion region, CountingThread? thread)
    {
        public readonly CountingThread? Thread = thread;

        [MethodImpl(CalibratedPath.Inlined)]
        public void Dispose()
        {
            region._lock.Exit();
            Thread?.ResumeTranslation();
        }
    }
}
