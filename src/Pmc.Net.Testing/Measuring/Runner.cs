using System.Diagnostics;
using PmcNet.HandOffs;

namespace PmcNet.Testing.Measuring;

/// <summary>Runs actions to their end, within one budget's time limit.</summary>
internal sealed class Runner(TimeSpan timeout)
{
    public static readonly TimeSpan LongestWaitForStragglers = TimeSpan.FromSeconds(2);

    private readonly long _start = Stopwatch.GetTimestamp();

    public TimeSpan Timeout => timeout;

    public TimeSpan Remaining => timeout - Stopwatch.GetElapsedTime(_start);

    public static BudgetInconclusiveException LeavesWorkBehind() => new(
        "The action leaves work behind that does not finish, such as a timer or a task that nobody awaits. "
        + "Return the task, dispose of the timer, or set CallingThreadOnly.");

    /// <param name="workload">The action.</param>
    /// <param name="watch">Watches the action, and not its set-up.</param>
    public void RunUncounted(Workload workload, HandOffWatch? watch = null)
    {
        workload.SetUp();
        if (watch is null)
            Invoke(workload);
        else
            InvokeWatched(workload, watch);
        Finish(workload);
    }

    /// <summary>Also waits for work that the action starts and does not wait for.</summary>
    public void RunToItsEnd(Workload workload)
    {
        var watch = new HandOffWatch();
        RunUncounted(workload, watch);
        if (!watch.AwaitEnd(LongestWaitForStragglers))
            throw LeavesWorkBehind();
    }

    /// <summary>Waits for the task that the last call returned, if any, and gives it.</summary>
    /// <param name="workload">The action.</param>
    /// <param name="polls">The task gets no continuation, whose cost would be counted or not by the luck of a race.</param>
    public Task? Finish(Workload workload, bool polls = false)
    {
        Task? task = workload.Finish();
        TimeSpan patience = task is { IsCompleted: false } && Remaining > TimeSpan.Zero ? Remaining : TimeSpan.Zero;
        if (task is { IsCompleted: false } && !(polls ? Poll(task, patience) : Task.WaitAny([task], patience) == 0))
            throw new BudgetInconclusiveException($"The action's task had not finished after {timeout}.");
        task?.GetAwaiter().GetResult();
        return task;
    }

    private static void InvokeWatched(Workload workload, HandOffWatch watch) => watch.Run(() => Invoke(workload));

    private static void Invoke(Workload workload)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        workload.Invoke();
        workload.Growth.Note(GC.GetAllocatedBytesForCurrentThread() - before);
    }

    private static bool Poll(Task task, TimeSpan patience) => SpinWait.SpinUntil(() => task.IsCompleted, patience);
}
