using PmcNet.Counting;

namespace PmcNet.Profiling.Recording;

/// <summary>Collects what a profile is made of, from its construction on.</summary>
internal abstract class Recorder : IDisposable
{
    /// <summary>Completes if what is recorded ends by itself.</summary>
    public virtual Task Completion { get; } = new TaskCompletionSource().Task;

    /// <summary>Stops collecting. The caller is in native code.</summary>
    public abstract void End(CountingThread? caller);

    /// <summary>Names what was collected. It follows <see cref="End"/>.</summary>
    public abstract Profile Build();

    public virtual void Dispose()
    {
    }
}
