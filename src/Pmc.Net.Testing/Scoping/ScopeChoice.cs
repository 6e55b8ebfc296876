using System.Diagnostics;
using PmcNet.HandOffs;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Scoping;

/// <summary>Tries an action to find the scope that holds all its work, and refuses one whose work would go uncounted.</summary>
internal sealed class ScopeChoice(CountedEvent counting, Runner runner, CountScope? asked, bool meetsRareCalls)
{
    private const string Remedy = "Set Scope = CountScope.Process in the options to count all threads, or put the budget on the code "
        + "that runs there. To count only this side, set Scope to AsyncFlow or to Thread.";

    /// <summary>The scope, and how often a timer resumes each call.</summary>
    public (CountScope Scope, int Timers) For(Workload workload)
    {
        // The first run loads and compiles, which wakes threads of the runtime.
        workload.SetUp();
        workload.Invoke();
        LazyResult.Refuse(workload.Result);
        LazyResult.Refuse(LazyResult.ResultOf(runner.Finish(workload)));
        if (asked == CountScope.Thread)
            return (CountScope.Thread, 0);

        HandOff handOff = asked is null ? Classify(workload) : HandOff.None;
        handOff = handOff == HandOff.None && asked is null ? FindRareHandOff(workload) : handOff;
        if (handOff == HandOff.Pending)
            throw Runner.LeavesWorkBehind();

        CountScope scope = asked ?? (handOff == HandOff.Flows ? CountScope.AsyncFlow : CountScope.Thread);
        if (InstrumentedThread.FindObstacle() is null)
        {
            using CountedEvent? instructions = counting.Counter is null ? new("instructions", CountBackend.Instrumented, runner) : null;
            CountScope surveyed = scope == CountScope.Process ? CountScope.Thread : scope;
            using Series survey = Series.Survey(instructions ?? counting, runner, workload, surveyed);
            Check(survey, workload);
        }

        var (isHidden, timers) = scope == CountScope.AsyncFlow && Platform.IsSupported ? WatchResumes(workload) : (false, 0);
        if (asked is null && (isHidden || handOff == HandOff.Hidden))
        {
            throw new BudgetInconclusiveException(
                "The action hands work to another thread without passing on its execution context, as a queue to a worker or a "
                + $"request to a test server does, so that work would not be counted. {Remedy}");
        }

        return (scope, timers);
    }

    /// <summary>Refuses calls that start a process, or that ask a server within this one.</summary>
    public void Check(Series series, Workload workload)
    {
        if (asked == CountScope.Thread || series.Logged is not { } calls)
            return;

        if (calls.Entered("fork", "vfork", "posix_spawn", "posix_spawnp"))
        {
            string child = Neighbours.NameChildOf(() => runner.RunUncounted(workload)) is { } name ? $", '{name}'," : ",";
            throw new BudgetInconclusiveException(
                $"The action starts a child process{child} whose work cannot be counted from here. Measure that with pmc stat, "
                + "or set CallingThreadOnly to count only the starting of it.");
        }

        if (asked is null && calls.Entered("send", "sendto", "sendmsg", "sendmmsg", "sendfile")
            && Neighbours.FindOwnServer(calls.Entered("connect")) is { } server)
        {
            throw new BudgetInconclusiveException(
                $"The action writes to a socket, and this process is itself the server at {server}. The server's work is on another "
                + $"thread, and would not be counted. {Remedy}");
        }
    }

    private HandOff Classify(Workload workload)
    {
        const int Attempts = 3, CallsToPromote = 35;
        for (int attempt = 1; ; attempt++)
        {
            HandOff handOff = HandOffWatch.Classify(watched => Run(workload, watched), Runner.LongestWaitForStragglers);
            if (handOff != HandOff.Hidden || !Compilation.IsTiered || attempt == Attempts)
                return handOff;

            // Code that is warming up wakes the tiered compiler, which looks like a hand-over.
            for (int call = 0; call < 2 * CallsToPromote && runner.Remaining > runner.Timeout / 2; call++)
            {
                runner.RunUncounted(workload);
                Thread.Sleep(call % CallsToPromote == 0 ? 150 : 0);
            }
        }
    }

    /// <summary>A cache that fetches its misses on another thread passes the first trials. So many more are watched together.</summary>
    private HandOff FindRareHandOff(Workload workload)
    {
        if (!meetsRareCalls)
            return HandOff.None;

        var watch = new HandOffWatch();
        long start = Stopwatch.GetTimestamp();
        bool HasTime() => Stopwatch.GetElapsedTime(start).TotalSeconds < 0.5;
        for (int call = 0; call < 3 * CostPerCall.EnoughCalls && !watch.HasVisitors && HasTime(); call++)
            runner.RunUncounted(workload, watch);
        return !watch.AwaitEnd(Runner.LongestWaitForStragglers) ? HandOff.Pending : watch.HasVisitors ? HandOff.Flows : HandOff.None;
    }

    /// <summary>Other tests may resume the flow by chance, and a first call compiles, so most trials must agree.</summary>
    private (bool IsHidden, int Timers) WatchResumes(Workload workload)
    {
        const int Trials = 7, Telling = 5;
        lock (Series.PoolLock)
        {
            using var resumes = new ResumeWatch();
            (int hidden, int timers) = (0, int.MaxValue);
            for (int trial = 0; trial < Trials && trial - hidden <= Trials - Telling; trial++)
            {
                var watch = new HandOffWatch();
                var seen = resumes.Watch(watched =>
                {
                    Run(workload, action => watch.Run(() => watched(action)));
                    watch.AwaitEnd(Runner.LongestWaitForStragglers);
                });
                (hidden, timers) = (hidden + (seen.IsHidden ? 1 : 0), Math.Min(timers, seen.Timers));
            }

            return (hidden >= Telling, timers);
        }
    }

    private void Run(Workload workload, Action<Action> wrapper)
    {
        workload.SetUp();
        wrapper(workload.Invoke);
        runner.Finish(workload);
    }
}
