using System.Globalization;
using PmcNet.Machines;
using PmcNet.Profiling.Recording;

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
        _requestOf = process => request with { Observer = WithOurThreadIds(process, observerOf(process)) };
        _traces = TraceFolder.For(target, request);
        foreach (int process in Targets.ProcessesOf(target))
            _running[process] = (MethodSession.TryStart(process, out string? failure, new MethodEvents(_requestOf(process))), failure);
    }

    /// <summary>Why no process can report anything, or null if one may.</summary>
    public string? Failure => _traces is not null || _running.Values.Any(each => each.Session is not null) ? null
        : _running.Values.FirstOrDefault().Failure ?? "Only processes and commands can be asked, and not CPUs.";

    /// <summary>Hands the events over. Returns each process's methods, with why its trace is incomplete if it is.</summary>
    public Dictionary<int, MethodList> Finish()
    {
        Dictionary<int, MethodList> lists =
            _running.ToDictionary(each => each.Key, each => each.Value.Session?.Finish() ?? new MethodList([], each.Value.Failure));
        foreach (int process in _traces?.Processes ?? [])
        {
            // A process that goes on has yet to write its last events, and has not listed its methods.
            TraceRequest request = _requestOf(process);
            MethodList? asked = request.WantsRundown && Sampling.Tasks.Exists(process) ? MethodSession.ListNow(process) : null;
            if (asked is { Gap: null })
                Thread.Sleep(MethodSession.ReportingDelay);
            if (_traces!.Read(process, request) is { } written)
                lists[process] = written.Gap == MethodEvents.BrokeOff && asked is { Gap: null } ? written.With(asked) : written;
        }

        return lists;
    }

    public void Dispose()
    {
        foreach (var (session, _) in _running.Values)
            session?.Dispose();
        _traces?.Dispose();
    }

    /// <summary>A runtime in a container reports the ids that its threads have there. Those that still live can be looked up.</summary>
    private static TraceEventHandler WithOurThreadIds(int process, TraceEventHandler observer)
    {
        static int InnerId(int thread) =>
            int.TryParse(ProcFiles.StatusField(thread, "NSpid")?.Split('\t')[^1], CultureInfo.InvariantCulture, out int id) ? id : thread;
        if (InnerId(process) == process)
            return observer;

        Dictionary<int, int>? ours = null;
        return (in e) =>
        {
            ours ??= ProcFiles.ThreadsOf(process).Select(id => (Inner: InnerId(id), id)).DistinctBy(pair => pair.Inner).ToDictionary();
            observer(e with { Thread = ours.GetValueOrDefault(e.Thread, e.Thread) });
        };
    }
}
