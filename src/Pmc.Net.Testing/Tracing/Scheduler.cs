using PmcNet.Profiling;
using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Tracing;

/// <summary>How much of a method's work is left out of a budget.</summary>
internal enum Omission
{
    None,

    /// <summary>Its own instructions. What it calls may be the action's work.</summary>
    Itself,
    WithCallees,
}

/// <summary>
/// The methods that queue work, and that spin, sleep and wake for it. What they cost depends on the timing of other threads.
/// </summary>
internal static class Scheduler
{
    private const string Threading = "System.Threading.";

    private static readonly string[] RunWork =
    [
        "PortableThreadPool.WorkerThread.WorkerThreadStart", "PortableThreadPool.WorkerThread.WorkerDoWork", "ThreadPoolWorkQueue.Dispatch",
        "ExecutionContext.Run", "ExecutionContext.Res", "Tasks.Task.InternalWait",
    ];

    private static readonly string[] Wait =
    [
        "PortableThreadPool.", "ThreadPoolWorkQueue.", "ThreadPool.RequestWorkerThread", "ThreadPool.EnsureWorkerRequested",
        "ThreadPool.Notify", "LowLevel", "SpinWait.SpinOnce", "Thread.SpinWait", "Thread.Yield", "Monitor.Wait", "Monitor.Pulse",
        "Monitor.Enter_Slowpath", "Monitor.TryEnter_Slowpath", "Monitor.Exit_Slowpath", "Lock.TryEnterSlow", "Lock.SignalWaiter",
        "ManualResetEventSlim.Wait", "ManualResetEventSlim.Set", "SemaphoreSlim.Wait(", "SemaphoreSlim.WaitCore",
        "SpinLock.ContinueTryEnter", "Tasks.Task.SpinThenBlockingWait", "ExecutionContext.OnValuesChanged",
    ];

    public static Omission OmissionOf(FrameData method)
    {
        // This library's hooks are on each of a flow's hops, in whichever tier earlier budgets have left them.
        if (OwnCode.IsOurs(method))
            return Omission.Itself;
        if (!method.Name.StartsWith(Threading, StringComparison.Ordinal))
            return Omission.None;

        bool Is(string start) => method.Name.AsSpan(Threading.Length).StartsWith(start, StringComparison.Ordinal);
        return Array.Exists(RunWork, Is) ? Omission.Itself : Array.Exists(Wait, Is) ? Omission.WithCallees : Omission.None;
    }
}
