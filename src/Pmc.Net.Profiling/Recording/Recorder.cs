using PmcNet.Counting;

namespace PmcNet.Profiling.Recording;

/// <summary>Collects a profile's raw data. Recording begins in the constructor.</summary>
internal abstract class Recorder : IDisposable
{
    protected const string StoppedElsewhere =
        "The profile covers only the thread that started it, and another thread stopped it, as happens after an await. "
        + "Set ProfileOptions.Scope to CountScope.Process for the work of all threads.";

    /// <summary>Completes when the profiled process or command has ended.</summary>
    public virtual Task Completion { get; } = new TaskCompletionSource().Task;

    /// <summary>Stops collecting. The caller has left translated code.</summary>
    public abstract void End(CountingThread? caller);

    /// <summary>Resolves the recorded addresses to methods. It is called after <see cref="End"/>.</summary>
    public abstract Profile Build();

    public virtual void Dispose()
    {
    }
}
