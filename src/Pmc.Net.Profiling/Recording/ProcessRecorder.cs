using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>Takes an exact profile of every thread of this process. The session moves the calling thread in and out.</summary>
internal sealed class ProcessRecorder : ExactRecorder
{
    private readonly ThreadGaps _gaps;

    public ProcessRecorder(CountingThread caller, ExactEvent profiled, bool keepsStacks)
        : base(profiled, keepsStacks)
    {
        if (AllThreads.Prepare() is { } obstacle)
            throw CannotStart(obstacle);
        AllThreads.Leave(caller.Id);
        try
        {
            _gaps = AllThreads.Begin(counters: 0, profiled.Counter, profiled.Machine);
        }
        catch (Exception e) when (e is InvalidOperationException or PmcException)
        {
            AllThreads.Resume(caller.Id);
            throw;
        }

        InstrumentedActivity.Begin();
    }

    /// <summary>Once it has ended, each thread's tree.</summary>
    public IReadOnlyList<ThreadTree> Trees { get; private set; } = [];

    /// <summary>Once it has ended, the threads that were not followed throughout, or null.</summary>
    public string? Gaps => _gaps.Summary;

    public override void End(CountingThread? caller)
    {
        AllThreads.FindGaps(_gaps);
        foreach (ThreadTree tree in Trees = AllThreads.End(_gaps, profiles: true, Event.IsSimulated))
            Add(tree.Calls, tree.Thread.Name, tree.OpenFold);
        InstrumentedActivity.End();
        if (_gaps.Summary is { } gaps)
            Notes.Add(gaps);
    }
}
