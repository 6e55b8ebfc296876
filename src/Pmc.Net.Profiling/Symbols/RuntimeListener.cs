using PmcNet.Counting;

namespace PmcNet.Profiling.Symbols;

/// <summary>Has each .NET process of a target report events, which are read at the end.</summary>
internal sealed class RuntimeListener : IDisposable
{
    private readonly Dictionary<int, (MethodSession? Session, string? Failure)> _running = [];
    private readonly Func<int, TraceRequest> _requestOf;
    private readonly TraceFolder? _traces;

    /// <param name="target">Null for this process.</param>
    /// <param name="request">What to report.</param>
    /// <param name="observerOf">Gives each process a handler of its own, since several may be read at once.</param>
    public RuntimeListener(CountTarget? target, TraceRequest request, Func<int, TraceEventHandler> observerOf)
    {
        _requestOf = process => request with { Observer = observerOf(process) };
        _traces = TraceFolder.For(target, request);
        foreach (int process in ProcessesOf(target))
            _running[process] = (MethodSession.TryStart(process, out string? failure, new MethodEvents(_requestOf(process))), failure);
    }

    /// <summary>Why no process can report anything, or null if one may.</summary>
    public string? Failure => _traces is not null || _running.Values.Any(each => each.Session is not null) ? null
        : _running.Values.FirstOrDefault().Failure ?? "Only processes and commands can be asked, and not CPUs.";

    /// <summary>The processes that are known before anything has been recorded.</summary>
    public static int[] ProcessesOf(CountTarget? target) => target switch
    {
        null => [Environment.ProcessId],
        { Kind: TargetKind.Processes or TargetKind.Threads or TargetKind.Command } => Sampling.Tasks.ProcessesOf(target),
        _ => [],
    };

    /// <summary>Hands the events over. Returns each process's methods, with why its trace is incomplete if it is.</summary>
    public Dictionary<int, MethodList> Finish()
    {
        Dictionary<int, MethodList> lists =
            _running.ToDictionary(each => each.Key, each => each.Value.Session?.Finish() ?? new MethodList([], each.Value.Failure));
        foreach (int process in _traces?.Processes ?? [])
        {
            if (_traces!.Read(process, _requestOf(process)) is { } written)
                lists[process] = written;
        }

        return lists;
    }

    public void Dispose()
    {
        foreach (var (session, _) in _running.Values)
            session?.Dispose();
        _traces?.Dispose();
    }
}
