using System.Runtime.CompilerServices;
using PmcNet.Counting;

namespace PmcNet;

/// <summary>Counters that are opened once and then measure many regions, one at a time, without allocating.</summary>
/// <remarks>
/// With <see cref="CountScope.Thread"/> the group counts the thread that calls <see cref="Start"/>. Starting it on another
/// thread than last time opens it anew, which does allocate.
/// </remarks>
/// <example>
/// <code>
/// using var group = CounterGroup.Open("task-clock,page-faults");
/// Span&lt;CounterValue&gt; values = stackalloc CounterValue[group.Count];
/// group.Start();
/// Work();
/// group.Stop(values);
/// </code>
/// </example>
public sealed class CounterGroup : IDisposable
{
    private readonly CountPlan _plan;

    // The gate of the meter's set guards the fields below, and the replacement of the meter.
    private ThreadMeter _meter;
    private long[] _overhead;
    private State _state;

    private CounterGroup(CountPlan plan, CountingThread thread)
    {
        _plan = plan;
        Count = plan.Count;
        _overhead = new long[Count];
        _meter = OpenMeter(thread);
    }

    private enum State
    {
        Idle,
        Running,
        Disposed,
    }

    /// <summary>The number of values that <see cref="Stop"/> writes.</summary>
    public int Count { get; }

    /// <summary>The name and unit of each value.</summary>
    public IReadOnlyList<CounterInfo> Events => _plan.Counters;

    internal ThreadSet Set => _meter.Set;

    /// <summary>Opens the counters.</summary>
    /// <param name="events">The events, as for <see cref="Pmc.StartCount"/>.</param>
    /// <param name="options">What to count over, and by what means.</param>
    /// <exception cref="EventSyntaxException">The string is malformed or names an unknown event.</exception>
    /// <exception cref="PmcException">An event cannot be counted and <see cref="CountOptions.ThrowIfUnavailable"/> is set.</exception>
    public static CounterGroup Open(string events, CountOptions? options = null)
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        try
        {
            var group = new CounterGroup(CountingHost.PlanFor(events, options ?? CountOptions.Default), thread);
            group.Calibrate();
            return group;
        }
        finally
        {
            thread.ResumeTranslation();
        }
    }

    /// <summary>The position of the event with this name, as it was typed.</summary>
    /// <exception cref="KeyNotFoundException">The group has no such event.</exception>
    public int IndexOf(string name) => _plan.IndexOf(name);

    /// <summary>Begins a region. One that this thread began and never stopped is dropped.</summary>
    /// <exception cref="InvalidOperationException">Another thread is measuring with this group.</exception>
    [MethodImpl(Window.Fixed)]
    public void Start()
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ThreadMeter meter = _meter;
        meter.Set.Gate.Enter();
        if (_state != State.Idle || meter.Set.Owner != thread || meter != _meter)
            meter = PrepareToStart(meter, thread);

        _state = State.Running;
        meter.StartHoldingGate();
        meter.Set.Gate.Exit();
        thread.ResumeTranslation();
    }

    /// <summary>Ends the region and writes <see cref="Count"/> values, in the order in which the events were typed.</summary>
    /// <exception cref="ArgumentException">The span is too short. The region goes on.</exception>
    /// <exception cref="InvalidOperationException">No region has been started.</exception>
    [MethodImpl(Window.Fixed)]
    public void Stop(Span<CounterValue> values)
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ThreadMeter meter = _meter;
        meter.Set.Gate.Enter();
        if (_state == State.Running && meter.Set.Owner == thread && meter == _meter && values.Length >= Count)
            meter.StopHoldingGate(values, _overhead);
        else
            meter = StopIrregularly(meter, thread, values);

        _state = State.Idle;
        meter.Set.Gate.Exit();
        thread.ResumeTranslation();
    }

    /// <summary>Closes the counters. It is safe to call twice, and while another thread uses the group.</summary>
    public void Dispose()
    {
        CountingThread? thread = CountingThread.Existing;
        thread?.LeaveTranslation();
        ThreadMeter meter = _meter;
        meter.Set.Gate.Enter();
        meter = Latest(meter);
        if (_state == State.Running)
            meter.EndHoldingGate();
        _state = State.Disposed;
        meter.Set.DisposeHoldingGate();
        meter.Set.Gate.Exit();
        thread?.ResumeTranslation();
    }

    private static Exception Release(ThreadMeter meter, CountingThread thread, Exception error)
    {
        meter.Set.Gate.Exit();
        thread.ResumeTranslation();
        return error;
    }

    private ThreadMeter OpenMeter(CountingThread thread)
    {
        ThreadSet set = ThreadSources.Open(_plan, thread);
        try
        {
            set.Counters.ThrowIfAsked();
            return new ThreadMeter(set);
        }
        catch
        {
            set.Dispose();
            throw;
        }
    }

    private void Calibrate()
    {
        _overhead = new long[Count];
        _overhead = Calibration.OfGroup(this) ?? _overhead;
    }

    /// <summary>Trades the gate of a meter that has been replaced for that of the present one.</summary>
    private ThreadMeter Latest(ThreadMeter held)
    {
        while (held != _meter)
        {
            held.Set.Gate.Exit();
            held = _meter;
            held.Set.Gate.Enter();
        }

        return held;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ThreadMeter PrepareToStart(ThreadMeter meter, CountingThread thread)
    {
        while (true)
        {
            meter = Latest(meter);
            if (_state == State.Disposed)
                throw Release(meter, thread, new ObjectDisposedException(nameof(CounterGroup)));
            if (_state == State.Running && meter.Set.Owner != thread && meter.Set.Owner.Thread.IsAlive)
                throw Release(meter, thread, new InvalidOperationException("Another thread is measuring with this group. Open one for each thread."));
            if (_state == State.Running)
                meter.EndHoldingGate();
            _state = State.Idle;
            if (meter.Set.Owner == thread)
                return meter;

            try
            {
                _meter = OpenMeter(thread);
            }
            catch (PmcException error)
            {
                throw Release(meter, thread, error);
            }

            meter.Set.DisposeHoldingGate();
            meter.Set.Gate.Exit();
            Calibrate();
            meter = _meter;
            meter.Set.Gate.Enter();
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ThreadMeter StopIrregularly(ThreadMeter meter, CountingThread thread, Span<CounterValue> values)
    {
        meter = Latest(meter);
        if (_state == State.Disposed)
            throw Release(meter, thread, new ObjectDisposedException(nameof(CounterGroup)));
        if (values.Length < Count)
            throw Release(meter, thread, new ArgumentException($"The span holds {values.Length} values and the group has {Count}.", nameof(values)));
        if (_state == State.Idle)
            throw Release(meter, thread, new InvalidOperationException("Stop was called without Start."));

        meter.FinishHoldingGate(values, _overhead, strayed: true);
        return meter;
    }
}
