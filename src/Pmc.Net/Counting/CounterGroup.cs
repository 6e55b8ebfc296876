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
public sealed partial class CounterGroup : IDisposable
{
    private readonly CountPlan _plan;

    // Replaced only under the gate of its set, after which its phase is Closed.
    private ThreadMeter _meter;

    // What stopping into an array costs more than stopping into a span.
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

    /// <summary>Begins a region. One that this thread began and never stopped is dropped.</summary>
    /// <exception cref="InvalidOperationException">Another thread is measuring with this group.</exception>
    [MethodImpl(Window.Fixed)]
    public void Start()
    {
        ThreadMeter? meter = _meter;
        if (meter.TryClaim(GroupPhase.Idle) || (meter = ClaimToStart()) is not null)
            meter.StartClaimed();
    }

    /// <summary>Ends the region and writes <see cref="Count"/> values, in the order in which the events were typed.</summary>
    /// <exception cref="ArgumentException">The span is too short. The region goes on.</exception>
    /// <exception cref="InvalidOperationException">No region has been started.</exception>
    [MethodImpl(Window.Fixed)]
    public void Stop(Span<CounterValue> values)
    {
        ThreadMeter? meter = _meter;
        if ((values.Length >= Count && meter.TryClaim(GroupPhase.Running)) || (meter = ClaimToStop(values)) is not null)
            meter.StopClaimed(values);
    }

    /// <inheritdoc cref="Stop(Span{CounterValue})"/>
    /// <remarks>Making a span of the array would be the caller's work, inside the region, and at first the JIT's too.</remarks>
    [MethodImpl(Window.Fixed)]
    public void Stop(CounterValue[] values)
    {
        Stop(new Span<CounterValue>(values));
        if (_arrayOverhead is not { } extra)
            return;
        for (int i = 0; i < extra.Length; i++)
            values[i] = values[i].Less(extra[i]);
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
        ThreadMeter meter = EnterGate();
        try
        {
            meter.Abandon(GroupPhase.Closed);
        }
        finally
        {
            meter.Set.DisposeHoldingGate();
            Release(meter, thread);
        }
    }

    private static void Release(ThreadMeter meter, CountingThread? thread)
    {
        meter.Set.Gate.Exit();
        thread?.ResumeTranslation();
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
            thread.ResumeTranslation();
            throw;
        }
    }

    private void Calibrate(ThreadMeter meter)
    {
        _arrayOverhead = null;
        if (Calibration.OfGroup(this) is not [var ofSpan, var extraOfArray])
            return;
        ofSpan.CopyTo(meter.GroupOverhead);
        _arrayOverhead = extraOfArray;
    }

    /// <summary>Takes the gate of the present meter, which another thread may be replacing.</summary>
    private ThreadMeter EnterGate()
    {
        while (true)
        {
            ThreadMeter meter = Volatile.Read(ref _meter);
            meter.Set.Gate.Enter();
            if (meter == _meter)
                return meter;
            meter.Set.Gate.Exit();
        }
    }

    private void ThrowIfCannotStop(Span<CounterValue> values, GroupPhase phase)
    {
        ObjectDisposedException.ThrowIf(phase == GroupPhase.Closed, this);
        if (values.Length < Count)
            throw new ArgumentException($"The span holds {values.Length} values and the group has {Count}.", nameof(values));
        if (phase == GroupPhase.Idle)
            throw new InvalidOperationException("Stop was called without Start.");
    }

    /// <summary>Null if the scope is wider than a thread, and the region has begun.</summary>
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

            // Opening takes the gates of this thread's other sets, so it must not hold one of another thread's.
            ThreadMeter? fresh = _meter is { Phase: not GroupPhase.Closed } known && known.Set.Owner != thread ? OpenMeter(thread) : null;
            ThreadMeter meter = EnterGate();
            try
            {
                ObjectDisposedException.ThrowIf(meter.Phase == GroupPhase.Closed, this);
                if (meter.Phase == GroupPhase.Running && meter.Set.Owner != thread && meter.Set.Owner.Thread.IsAlive)
                    throw new InvalidOperationException("Another thread is measuring with this group. Open one for each thread.");
                meter.Abandon(fresh is null ? GroupPhase.Idle : GroupPhase.Closed);
            }
            catch
            {
                meter.Set.Gate.Exit();
                fresh?.Set.Dispose();
                thread.ResumeTranslation();
                throw;
            }

            if (fresh is null && meter.Set.Owner == thread)
                return meter;

            if (fresh is not null)
            {
                _meter = fresh;
                meter.Set.DisposeHoldingGate();
            }

            meter.Set.Gate.Exit();
            if (fresh is not null)
                Calibrate(fresh);
        }
    }

    /// <summary>Null if the region is over: it was of a wider scope, or another thread's and so has no values.</summary>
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
        ThreadMeter meter = EnterGate();
        if (meter.Phase == GroupPhase.Running && meter.Set.Owner == thread && values.Length >= Count)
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
