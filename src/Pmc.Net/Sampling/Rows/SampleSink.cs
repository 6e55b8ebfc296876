using System.Runtime.ExceptionServices;
using PmcNet.Interop;

namespace PmcNet.Sampling;

/// <summary>Takes a row, and says whether there was room for it.</summary>
internal delegate bool RowConsumer(SampleRow row);

/// <summary>Completes a sampler's rows, delivers them and keeps the totals. Only the delivery thread uses it.</summary>
internal sealed class SampleSink : IDisposable
{
    private readonly SamplingPlan _plan;
    private readonly RowConsumer _consumer;
    private readonly SampleRow[] _rows;
    private readonly SampleSum[] _sums;
    private readonly DeliveryCounters?[] _atDelivery;
    private readonly List<string> _notes = [];
    private long _delivered, _remainders;
    private bool _isFull;

    public SampleSink(SamplingPlan plan, RowConsumer consumer)
    {
        (_plan, _consumer) = (plan, consumer);
        _rows = [.. plan.Sets.Select((_, id) => new SampleRow(plan, id))];
        _sums = [.. plan.Sets.Select(set => new SampleSum(set.Counting))];
        _atDelivery = new DeliveryCounters?[_rows.Length];
        try
        {
            for (int id = 0; id < _atDelivery.Length; id++)
            {
                _atDelivery[id] = plan.Sets[id].ReadAtDelivery.Length > 0 ? new DeliveryCounters(plan, plan.Sets[id]) : null;
                _atDelivery[id]?.ThrowIfAsked();
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public long StartTime { get; set; }

    public long Lost { get; set; }

    public long Throttled { get; set; }

    public long LostChanges { get; set; }

    public long LostWithRoom { get; set; }

    /// <summary>Counting has ended, and what is left is being delivered.</summary>
    public bool IsFinishing { get; set; }

    /// <summary>The user's code is not to be called again.</summary>
    public bool IsClosed { get; private set; }

    /// <summary>The exception that ended the session, if any.</summary>
    public ExceptionDispatchInfo? Failure { get; private set; }

    public void Start()
    {
        Array.ForEach(_atDelivery, counters => counters?.Restart());
        StartTime = Clock.Now();
    }

    public void Close(Exception? failure = null)
    {
        IsClosed = true;
        Failure ??= failure is null ? null : ExceptionDispatchInfo.Capture(failure);
    }

    public void Note(string text)
    {
        if (!_notes.Contains(text))
            _notes.Add(text);
    }

    /// <summary>Returns the event set's reusable row, with everything but its values reset.</summary>
    public SampleRow Begin(int set, SampleKind kind, long time, long since)
    {
        SampleRow row = _rows[set];
        (row.Kind, row.Time, row.ElapsedNanoseconds) = (kind, time, Math.Max(time - since, 0));
        (row.ProcessId, row.ThreadId, row.Cpu) = (null, null, null);
        (row.Period, row.InstructionPointer, row.IsKernelMode, row.FrameCount, row.KernelFrames) = (0, 0, false, 0, 0);
        return row;
    }

    /// <param name="row">What <see cref="Begin"/> gave, filled in.</param>
    /// <param name="isFirst">Whether this is the first row of its instant.</param>
    public void Deliver(SampleRow row, bool isFirst = true)
    {
        if (_isFull)
            return;

        _atDelivery[row.SetId]?.Fill(row, isFirst);
        for (int set = 0; isFirst && set < _atDelivery.Length; set++)
        {
            if (set != row.SetId)
                _atDelivery[set]?.Restart();
        }

        _sums[row.SetId].Add(row.Values);
        if (IsClosed)
        {
            Lost++;
            return;
        }

        _plan.Host.ExistingModules?.NotifySample(row.ThreadId ?? 0, row.Events, row.Values);
        int remainder = row.Kind is SampleKind.Exit or SampleKind.Stop ? 1 : 0;
        (row.Number, row.IsFinal, _remainders) = (++_delivered, IsFinishing && remainder > 0, _remainders + remainder);
        try
        {
            if (!_consumer(row))
                (_delivered, _remainders, Lost) = (_delivered - 1, _remainders - remainder, Lost + 1);
        }
        catch (Exception e)
        {
            Close(e);
        }

        if (_delivered == _plan.Options.MaxSamples)
            _isFull = IsClosed = true;
    }

    public void Report(ProcessChange change)
    {
        try
        {
            if (!IsClosed)
                _plan.Options.OnProcessChange?.Invoke(change);
        }
        catch (Exception e)
        {
            Close(e);
        }
    }

    public SamplingSummary Summarize(long stopTime)
    {
        CounterReading[] totals = [.. _sums.Select(sum => sum.ToReading(Math.Max(stopTime - StartTime, 0)))];
        IEnumerable<string> remarks = from total in totals
                                      from pair in total.Events.Zip(total)
                                      where pair.Second.Details is not null
                                      group pair.First.Name by pair.Second.Reason into same
                                      select $"{string.Join(", ", same.Distinct())}: {same.Key}";
        return new SamplingSummary(_plan, totals, [.. _notes, .. remarks])
        {
            Delivered = _delivered,
            Remainders = _remainders,
            Lost = Lost,
            LostWithRoom = LostWithRoom,
            Throttled = Throttled,
            LostProcessChanges = LostChanges,
        };
    }

    public void Dispose() => Array.ForEach(_atDelivery, counters => counters?.Dispose());
}
