using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Sampling;

namespace PmcNet;

/// <summary>Sampling in progress, with a thread of its own that runs the callback. Thread-safe.</summary>
/// <remarks>It runs until it is stopped or disposed of, its target ends, a limit is reached or the callback throws.</remarks>
public sealed class SamplingSession : IDisposable
{
    private readonly SamplingPlan _plan;
    private readonly SampleSink _sink;
    private readonly Waiter _waiter;
    private readonly Thread _deliveryThread;
    private readonly Sampler? _sampler;
    private readonly Action<Exception?>? _onEnd;
    private readonly TaskCompletionSource<SamplingSummary> _done = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // Keeps Wake from using the waiter while it is being closed.
    private readonly object _waking = new();
    private volatile bool _hasStarted, _isStopping;
    private bool _isClosed;
    private SamplingSummary? _summary;

    private SamplingSession(SamplingPlan plan, RowConsumer consumer, Action<Exception?>? onEnd)
    {
        (_plan, _onEnd) = (plan, onEnd);
        _sink = new SampleSink(plan, consumer);

        // Start the delivery thread before opening the events, so that it does not inherit them.
        var deliveryThreadId = new TaskCompletionSource<int>();
        try
        {
            _waiter = new Waiter();
            _deliveryThread = new Thread(() => Read(deliveryThreadId)) { IsBackground = true, Name = "Pmc.Net sampler" };
            _deliveryThread.UnsafeStart();
        }
        catch
        {
            _waiter?.Dispose();
            _sink.Dispose();
            throw;
        }

        Sampler? sampler = null;
        try
        {
            sampler = Sampler.Open(new SamplerContext(plan, _sink, _waiter, deliveryThreadId.Task.GetAwaiter().GetResult()));
            _sink.Start();
            sampler.Start();
        }
        catch
        {
            sampler?.Dispose();
            RequestStop();
            _deliveryThread.Join();
            throw;
        }

        _sampler = sampler;
        ReleaseDeliveryThread();
    }

    /// <summary>Completes when sampling has ended for any reason and every callback has run. It fails if a callback threw.</summary>
    public Task<SamplingSummary> Completion => _done.Task;

    /// <summary>
    /// Stops sampling, delivers the buffered samples and the final remainders, and returns when every callback has run. It is safe to call
    /// again.
    /// </summary>
    /// <remarks>
    /// Called from a callback, it returns the summary so far and no callback follows. <see cref="Completion"/> gives the final summary.
    /// </remarks>
    /// <exception cref="Exception">Whatever a callback threw.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public SamplingSummary Stop() => End(rethrow: true);

    /// <summary>Stops sampling as <see cref="Stop"/> does, but does not rethrow a callback's exception.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    public void Dispose() => End(rethrow: false);

    /// <summary>Starts a session. The caller has left translated code, and resumes it afterwards.</summary>
    /// <param name="plan">What to sample.</param>
    /// <param name="consumer">Takes the rows.</param>
    /// <param name="onEnd">Called on the delivery thread after the last row, with the exception if there was one.</param>
    internal static SamplingSession Start(SamplingPlan plan, RowConsumer consumer, Action<Exception?>? onEnd = null) =>
        plan.Host.Kernel.IsSupported
            ? new SamplingSession(plan, consumer, onEnd)
            : throw Reasons.NotLinux.ToException("Sampling cannot start");

    [MethodImpl(CalibratedPath.Fixed)]
    private SamplingSummary End(bool rethrow)
    {
        CountingThread? caller = CountingThread.Existing;
        caller?.LeaveTranslation();
        SamplingSummary summary = EndNatively(out ExceptionDispatchInfo? failure);
        caller?.ResumeTranslation();
        if (rethrow)
            failure?.Throw();
        return summary;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private SamplingSummary EndNatively(out ExceptionDispatchInfo? failure)
    {
        failure = null;
        _sampler!.Freeze();
        RequestStop();
        if (Thread.CurrentThread == _deliveryThread)
        {
            _sink.Close();
            return _summary ?? _sink.Summarize(_sampler.StopTime);
        }

        _deliveryThread.Join();
        failure = _sink.Failure;
        return _summary!;
    }

    private void ReleaseDeliveryThread()
    {
        _hasStarted = true;
        Wake();
    }

    private void RequestStop()
    {
        _isStopping = true;
        Wake();
    }

    private void Wake()
    {
        lock (_waking)
        {
            if (!_isClosed)
                _waiter.Wake();
        }
    }

    /// <summary>The delivery thread's body. No exception may escape it, since that would end the process.</summary>
    private void Read(TaskCompletionSource<int> id)
    {
        id.SetResult(Libc.GetThreadId());
        try
        {
            while (!_hasStarted && !_isStopping)
                _waiter.Wait(long.MaxValue);
            if (_sampler is { } sampler)
                Run(sampler);
        }
        catch (Exception e)
        {
            _sink.Close(e);
        }

        _sampler?.Freeze();
        _sampler?.Dispose();
        _sink.Dispose();
        lock (_waking)
        {
            _isClosed = true;
            _waiter.Dispose();
        }

        _summary = _sink.Summarize(_sampler?.StopTime ?? 0);
        Exception? failure = _sink.Failure?.SourceException;
        if (failure is null)
            _done.SetResult(_summary);
        else
            _done.SetException(failure);
        _onEnd?.Invoke(failure);
    }

    private void Run(Sampler sampler)
    {
        const long Millisecond = 1_000_000;

        // Intervals and the duration run from a command's start.
        while (_plan.Target.Launched is { HasStarted: false } && !_isStopping)
        {
            _sink.StartTime = Clock.Now();
            _waiter.Wait(_sink.StartTime + Millisecond);
        }

        sampler.Begin();
        long deadline = _sink.StartTime + _plan.Options.Duration?.Ticks * 100 ?? long.MaxValue;
        while (!_isStopping && !_sink.IsClosed && !sampler.HasEnded && Clock.Now() < deadline)
            sampler.Pump(deadline);

        sampler.Freeze();
        _sink.IsFinishing = true;
        sampler.Finish();
    }
}
