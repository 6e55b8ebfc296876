namespace PmcNet;

/// <summary>Whose work is counted.</summary>
public enum CountScope
{
    /// <summary>The thread that starts the region.</summary>
    Thread,

    /// <summary>Every thread of this process, including those that start or end during the region.</summary>
    Process,

    /// <summary>
    /// The code that starts the region and all that it awaits or starts, on whichever threads, and no other work on those threads.
    /// It follows the <see cref="ExecutionContext"/>. See <see cref="CounterReading.UnfinishedThreads"/>.
    /// </summary>
    AsyncFlow,
}
