using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;

namespace PmcNet;

// Groups of any scope but the calling thread. Their ThreadMeter is empty and closed, so TryClaim fails and each call ends up here. The fast
// path then needs no test of the scope.
public sealed partial class CounterGroup
{
    private static bool s_isStoppingCompiled;

    private readonly Meter? _wide;
    private GroupPhase _widePhase;
    private FixedCostLock _wideLock;

    private static ThreadMeter ClosedMeter(CountPlan plan, CountingThread thread)
    {
        var meter = new ThreadMeter(new ThreadCounters(new CounterBinder(plan), new GroupLayout([], []), thread, null));
        meter.Abandon(GroupPhase.Closed);
        return meter;
    }

    /// <summary>Otherwise the first region of all threads would count the compilation of the code that stops it.</summary>
    private static void CompileStopping()
    {
        if (!s_isStoppingCompiled)
            CalibratedPath.Compile(typeof(CounterGroup));
        s_isStoppingCompiled = true;
    }

    private void StartWide(Meter meter)
    {
        CountingThread thread = EnterWide();
        try
        {
            ObjectDisposedException.ThrowIf(_widePhase == GroupPhase.Closed, this);
            if (_widePhase == GroupPhase.Running)
                meter.End();
            _widePhase = GroupPhase.Running;
            if (meter is AllThreadsMeter)
                CompileStopping();
            meter.Begin();
            meter.Open(thread, Edge.Start);
        }
        finally
        {
            ExitWide(thread);
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private void StopWide(Meter meter, Span<CounterValue> values)
    {
        CountingThread thread = EnterWide();
        try
        {
            ThrowIfCannotStop(values, _widePhase);
            meter.Close(thread, Edge.Stop);
            meter.Evaluate(values);
            meter.End();
            _widePhase = GroupPhase.Idle;
        }
        finally
        {
            ExitWide(thread);
        }
    }

    private void DisposeWide(Meter meter)
    {
        CountingThread thread = EnterWide();
        try
        {
            (GroupPhase phase, _widePhase) = (_widePhase, GroupPhase.Closed);
            if (phase == GroupPhase.Running)
                meter.End();
            if (phase != GroupPhase.Closed)
                meter.Dispose();
        }
        finally
        {
            ExitWide(thread);
        }
    }

    private CountingThread EnterWide()
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        _wideLock.Enter();
        return thread;
    }

    private void ExitWide(CountingThread thread)
    {
        _wideLock.Exit();
        thread.ResumeTranslation();
    }
}
