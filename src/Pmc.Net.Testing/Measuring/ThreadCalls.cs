using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Testing.Tracing;

namespace PmcNet.Testing.Measuring;

/// <summary>Counts calls on the calling thread.</summary>
internal sealed unsafe class ThreadCalls : CallMeter
{
    private readonly CounterGroup _group;
    private readonly Runner _runner;
    private readonly CounterValue[] _values = new CounterValue[1];
    private readonly CountingThread _thread = CountingThread.Current;
    private readonly CallTreeHandle? _calls;
    private long _bytes;

    public ThreadCalls(CounterGroup group, Runner runner, bool logs)
    {
        (_group, _runner) = (group, runner);
        CountPlan plan = group.Counters.Plan;
        Counter logged = plan.Machine is null ? Counter.Instructions : plan.CounterOf(plan.Set.Events[0])!.Value;
        _calls = logs ? CallTreeHandle.TryCreate(logged) : null;
        Log = _calls is null ? null : new TreeLog();
    }

    private long SystemCalls => _thread.Instrumented?.Counts[(int)Counter.SystemCalls] ?? 0;

    public override CountedCall Count(Workload workload)
    {
        (long systemCalls, long sleeps, long start) = (SystemCalls, Sleeps(), System.Diagnostics.Stopwatch.GetTimestamp());
        Record(on: true);
        try
        {
            Invoke(workload);
        }
        finally
        {
            Record(on: false);
        }

        var call = new CountedCall(_values[0], _bytes, SystemCalls - systemCalls)
        {
            Waited = Sleeps() == sleeps ? 0 : (long)System.Diagnostics.Stopwatch.GetElapsedTime(start).TotalNanoseconds,
        };
        Log?.Note([(nint)_calls!.Tree]);
        _runner.Finish(workload);
        return call;
    }

    public override void Dispose() => _calls?.Dispose();

    private static long Sleeps()
    {
        ResourceUsage usage = default;
        return Platform.IsSupported && Libc.getrusage(Libc.RUSAGE_THREAD, &usage) == 0 ? usage.VoluntarySwitches : 0;
    }

    /// <summary>The thread may be in translated code, if the test has a region open or the action has thrown.</summary>
    private void Record(bool on)
    {
        if (_calls is null)
            return;

        _thread.LeaveTranslation();
        if (on)
            _thread.Instrumented!.BeginProfile(_calls.Tree);
        else
            _thread.EndProfile();
        _thread.ResumeTranslation();
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void Invoke(Workload workload)
    {
        Span<CounterValue> values = _values;
        long before = GC.GetAllocatedBytesForCurrentThread();
        _group.Start();
        workload.Invoke();
        _group.Stop(values);
        _bytes = GC.GetAllocatedBytesForCurrentThread() - before;
    }
}
