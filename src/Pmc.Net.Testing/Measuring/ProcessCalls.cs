using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.HandOffs;
using PmcNet.Instrumentation;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;
using PmcNet.Testing.Tracing;

namespace PmcNet.Testing.Measuring;

/// <summary>
/// Counts all threads, from the start of a call until they have gone back to sleep. Instrumented threads are joined only once, and
/// their counts are in the log alone.
/// </summary>
internal sealed unsafe class ProcessCalls : CallMeter
{
    private static readonly string[] RuntimeThreads =
        [".NET Tiered", ".NET Finalizer", ".NET BGC", ".NET Server", ".NET TP Gate", ".NET Debug", ".NET EventPipe"];

    private readonly CountedEvent _counting;
    private readonly Runner _runner;
    private readonly CountingThread _thread = CountingThread.Current;
    private readonly ProcessRecorder? _recorder;
    private bool _hasEnded;

    public ProcessCalls(CountedEvent counting, Runner runner)
    {
        (_counting, _runner) = (counting, runner);
        if (_thread.Instrumented is { } own && own.Context->Regions > 0)
            throw new BudgetInconclusiveException("The process cannot be followed from inside an instrumented region. Stop that first.");
        try
        {
            if (counting.Counter is not null)
                (_recorder, Log) = (new ProcessRecorder(_thread, counting.Logged, keepsStacks: true), new TreeLog());
        }
        catch (Exception e) when (e is PmcException or InvalidOperationException)
        {
            throw new BudgetInconclusiveException($"The process's threads cannot be followed. {e.Message}");
        }
    }

    public override CountedCall Count(Workload workload)
    {
        IdleWorkers.AwaitAsleep();
        if (Log is null)
        {
            using CountRegion region = Pmc.StartCount(_counting.Event, _counting.Options with { Scope = CountScope.Process });
            workload.Invoke();
            _runner.Finish(workload, polls: true);
            return new CountedCall(region.StopCount()[0], 0, 0);
        }

        if (Log.Calls == 0)
            RequireQuiet();
        if (_counting.Machine is { } machine)
            AllThreads.CatchUp(thenCold: machine.ColdStart || Log.Calls == 0);
        long bytes = -AllocatedByOthers();
        Log.Note(AllThreads.ListTrees(), isCall: false);
        bytes += Invoke(workload);
        _runner.Finish(workload, polls: true);
        IdleWorkers.AwaitAsleep();
        Log.Note(AllThreads.ListTrees());
        return new CountedCall(_counting.Trial, bytes + AllocatedByOthers(), 0);
    }

    public override void End()
    {
        if (_recorder is null)
            return;

        RequireQuiet();
        _hasEnded = true;
        _recorder.End(_thread);
        if (_recorder.Gaps is { } gaps)
            throw new BudgetInconclusiveException(gaps);
        foreach (ThreadTree tree in _recorder.Trees.Where(tree => IsTheRuntimes(tree.Thread)))
            Log!.Forget((nint)tree.Calls.Tree);
    }

    public override void Dispose()
    {
        if (!_hasEnded)
            _recorder?.End(_thread);
        _hasEnded = true;
        _recorder?.Dispose();
    }

    private static bool IsTheRuntimes(FollowedThread thread) =>
        Array.Exists(RuntimeThreads, name => thread.Name.StartsWith(name, StringComparison.Ordinal));

    private static long AllocatedByOthers() => GC.GetTotalAllocatedBytes(precise: true) - GC.GetAllocatedBytesForCurrentThread();

    /// <summary>Whatever else runs in the process would be charged to the action.</summary>
    private static void RequireQuiet()
    {
        const int Attempts = 20, Milliseconds = 5, Quiet = 10_000;
        string busiest = "";
        for (int attempt = 0; attempt < Attempts; attempt++)
        {
            Dictionary<int, FollowedThread> before = AllThreads.Read(withNames: false);
            Thread.Sleep(Milliseconds);
            long Work(KeyValuePair<int, FollowedThread> now) => IsTheRuntimes(now.Value) ? 0
                : now.Value.Totals[(int)Counter.Instructions] - (before.GetValueOrDefault(now.Key)?.Totals[(int)Counter.Instructions] ?? 0);
            KeyValuePair<int, FollowedThread> most = AllThreads.Read(withNames: true).MaxBy(Work);
            if (Work(most) < Quiet)
                return;
            busiest = most.Value.Name;
        }

        throw new BudgetInconclusiveException(
            $"The thread '{busiest}' is busy while the action is not running, and a budget of the process would count it. "
            + "Run this test alone, with parallel tests turned off.");
    }

    /// <summary>Returns the bytes that this thread allocated.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    private long Invoke(Workload workload)
    {
        AllThreads.Resume(_thread.Id);
        long before = GC.GetAllocatedBytesForCurrentThread();
        try
        {
            workload.Invoke();
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }
        finally
        {
            AllThreads.Leave(_thread.Id);
        }
    }
}
