using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;

namespace PmcNet;

/// <summary>Counters that are opened once and then measure many regions, one at a time, without allocating.</summary>
/// <remarks>
/// With <see cref="CountScope.Thread"/> the group counts the thread that calls <see cref="Start"/>. Starting it on another thread than last
/// time reopens the counters, which does allocate.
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
public sealed partial class CounterGroup : IDisposable
{
    private readonly CountPlan _plan;

    // Replaced only under the old meter's lock, and after that meter's phase is set to Closed.
    private ThreadMeter _meter;

    // The extra overhead, for each event, of Stop(array) over Stop(span).
    private long[]? _arrayOverhead;

    private CounterGroup(CountPlan plan, CountingThread thread)
    {
        _plan = plan;
        Count = plan.Count;
        if (!plan.Options.IsCallingThread)
        {
            (_wide, _meter) = (Meters.BeyondThread(thread, plan), ClosedMeter(plan, thread));
            return;
        }

        _meter = OpenMeter(thread);
        Calibrate(_meter);
    }

    /// <summary>The number of values that <see cref="Stop(Span{CounterValue})"/> writes.</summary>
    public int Count { get; }

    /// <summary>The name and unit of each value.</summary>
    public IReadOnlyList<CounterInfo> Events => _plan.Counters;

    internal ThreadCounters Counters => _meter.Counters;

    /// <summary>Opens the counters.</summary>
    /// <param name="events">The events, as for <see cref="Pmc.StartCount"/>.</param>
    /// <param name="options">The scope, backend and other options, or null for the defaults.</param>
    /// <exception cref="EventSyntaxException">The string is malformed or names an unknown event.</exception>
    /// <exception cref="PmcException">An event cannot be counted and <see cref="CountOptions.ThrowIfUnavailable"/> is set.</exception>
    public static CounterGroup Open(string events, CountOptions? options = null)
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        try
        {
            return new CounterGroup(CountingHost.PlanFor(events, options ?? CountOptions.Default), thread);
        }
        finally
        {
            thread.ResumeTranslation();
        }
    }

    /// <summary>The position of the event with this name, as it was typed.</summary>
    /// <exception cref="KeyNotFoundException">The group has no such event.</exception>
    public int IndexOf(string name) => _plan.IndexOf(name);

    /// <summary>Begins a region. If this thread's previous region was never stopped, it is discarded.</summary>
    /// <exception cref="InvalidOperationException">Another thread is measuring with this group.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Start()
    {
        ThreadMeter? meter = _meter;
        if (meter.TryClaim(GroupPhase.Idle) || (meter = ClaimToStart()) is not null)
            meter.StartClaimed();
    }

    /// <summary>Ends the region and writes <see cref="Count"/> values, in the order in which the events were typed.</summary>
    /// <exception cref="ArgumentException">The span is too short. The region keeps running.</exception>
    /// <exception cref="InvalidOperationException">No region has been started.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Stop(Span<CounterValue> values)
    {
        ThreadMeter? meter = _meter;
        if ((values.Length >= Count && meter.TryClaim(GroupPhase.Running)) || (meter = ClaimToStop(values)) is not null)
            meter.StopClaimed(values);
    }

    /// <inheritdoc cref="Stop(Span{CounterValue})"/>
    /// <remarks>This overload keeps the array's conversion to a span, and its JIT compilation, out of the count.</remarks>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Stop(CounterValue[] values)
    {
        Stop(new Span<CounterValue>(values));
        if (_arrayOverhead is not { } extra)
            return;
        for (int i = 0; i < extra.Length; i++)
            values[i] = values[i].Less(extra[i]);
    }

    /// <summary>Computes the metrics that <see cref="CountOptions.Metrics"/> asked for from one region's values. It allocates.</summary>
    /// <param name="values">What <see cref="Stop(Span{CounterValue})"/> wrote.</param>
    /// <exception cref="ArgumentException">The span is too short.</exception>
    public IReadOnlyList<MetricValue> MetricsOf(ReadOnlySpan<CounterValue> values)
    {
        ThrowIfTooShort(values);
        return new CounterReading(_plan, values[..Count].ToArray(), 0).Metrics;
    }

    /// <summary>Closes the counters. It is safe to call twice, and while another thread uses the group.</summary>
    public void Dispose()
    {
        if (_wide is not null)
        {
            DisposeWide(_wide);
            return;
        }

        CountingThread? thread = CountingThread.Existing;
        thread?.LeaveTranslation();
        ThreadMeter meter = EnterLock();
        try
        {
            meter.Abandon(GroupPhase.Closed);
        }
        finally
        {
            meter.Counters.DisposeHoldingLock();
            Release(meter, thread);
        }
    }

    private static void Release(ThreadMeter meter, CountingThread? thread)
    {
        meter.Counters.Lock.Exit();
        thread?.ResumeTranslation();
    }

    private ThreadMeter OpenMeter(CountingThread thread)
    {
        ThreadCounters counters = ThreadBinding.Open(_plan, thread);
        try
        {
            counters.ThrowIfAsked();
            return new ThreadMeter(counters);
        }
        catch
        {
            counters.Dispose();
            thread.ResumeTranslation();
            throw;
        }
    }

    private void Calibrate(ThreadMeter meter)
    {
        _arrayOverhead = null;
        if (GroupCalibration.Of(this) is not [var ofSpan, var extraOfArray])
            return;
        ofSpan.CopyTo(meter.GroupOverhead);
        _arrayOverhead = extraOfArray;
    }

    /// <summary>Locks the current meter. It retries if another thread replaces the meter meanwhile.</summary>
    private ThreadMeter EnterLock()
    {
        while (true)
        {
            ThreadMeter meter = Volatile.Read(ref _meter);
            meter.Counters.Lock.Enter();
            if (meter == _meter)
                return meter;
            meter.Counters.Lock.Exit();
        }
    }

    private void ThrowIfTooShort(ReadOnlySpan<CounterValue> values)
    {
        if (values.Length < Count)
            throw new ArgumentException($"The span holds {values.Length} values and the group has {Count}.", nameof(values));
    }

    private void ThrowIfCannotStop(Span<CounterValue> values, GroupPhase phase)
    {
        ObjectDisposedException.ThrowIf(phase == GroupPhase.Closed, this);
        ThrowIfTooShort(values);
        if (phase == GroupPhase.Idle)
            throw new InvalidOperationException("Stop was called without Start.");
    }

    /// <summary>The slow path of Start. Returns the locked meter, or null if it has begun a region of a wider scope.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private ThreadMeter? ClaimToStart()
    {
        if (_wide is not null)
        {
            StartWide(_wide);
            return null;
        }

        CountingThread thread = CountingThread.Current;
        while (true)
        {
            thread.LeaveTranslation();

            // Open before locking: opening locks this thread's other counters, which could deadlock with another thread's lock held.
            ThreadMeter? fresh =
                _meter is { Phase: not GroupPhase.Closed } known && known.Counters.Owner != thread ? OpenMeter(thread) : null;
            ThreadMeter meter = EnterLock();
            try
            {
                ObjectDisposedException.ThrowIf(meter.Phase == GroupPhase.Closed, this);
                if (meter.Phase == GroupPhase.Running && meter.Counters.Owner != thread && meter.Counters.Owner.Thread.IsAlive)
                    throw new InvalidOperationException("Another thread is measuring with this group. Open one for each thread.");
                meter.Abandon(fresh is null ? GroupPhase.Idle : GroupPhase.Closed);
            }
            catch
            {
                meter.Counters.Lock.Exit();
                fresh?.Counters.Dispose();
                thread.ResumeTranslation();
                throw;
            }

            if (fresh is null && meter.Counters.Owner == thread)
                return meter;

            if (fresh is not null)
            {
                _meter = fresh;
                meter.Counters.DisposeHoldingLock();
            }

            meter.Counters.Lock.Exit();
            if (fresh is not null)
                Calibrate(fresh);
        }
    }

    /// <summary>The slow path of Stop. Returns the locked meter, or null if it ended a wider or another thread's region.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private ThreadMeter? ClaimToStop(Span<CounterValue> values)
    {
        if (_wide is not null)
        {
            StopWide(_wide, values);
            return null;
        }

        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ThreadMeter meter = EnterLock();
        if (meter.Phase == GroupPhase.Running && meter.Counters.Owner == thread && values.Length >= Count)
            return meter;

        try
        {
            ThrowIfCannotStop(values, meter.Phase);
            meter.Abandon(GroupPhase.Idle, values);
            return null;
        }
        finally
        {
            Release(meter, thread);
        }
    }
}
