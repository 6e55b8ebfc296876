using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Timelines;

/// <summary>Pairs one runtime's events into collections, the pauses of its threads, and compilations.</summary>
internal sealed class RuntimeActivity(int process, int limit)
{
    private const int CollectionStart = 1, CollectionEnd = 2, RestartEnd = 3, SuspendBegin = 9, MethodLoad = 143, JitStart = 145;
    private const int Background = 1, ForCollection = 1, ForBackgroundCollection = 6;

    private static readonly string[] Causes =
    [
        "allocation", "induced", "low memory", "empty", "large allocation", "out of space", "out of space for a large object", "induced",
    ];

    private readonly SpanList _spans = new("collections and compilations", limit);
    private readonly Dictionary<(int Thread, ulong Method), (long Time, string Name)> _compiling = [];
    private readonly Dictionary<int, long> _suspending = [];
    private readonly Dictionary<uint, (long Time, string? Name)> _collecting = [];
    private readonly Dictionary<int, long> _lastTimes = [];

    public TimelineSpan[] Finish() => _spans.Finish();

    public void Add(in TraceEvent e)
    {
        if (e.LostBefore > 0)
            _spans.Add(TimelineSpan.Loss("the runtime's", e.LostBefore, _lastTimes.GetValueOrDefault(e.Thread), e.Time));
        _lastTimes[e.Thread] = e.Time;
        ByteCursor payload = e.Payload;
        switch (e.Provider == MethodEvents.RuntimeProvider ? e.Id : 0)
        {
            case CollectionStart:
                (uint number, uint generation, uint cause) = (payload.Read<uint>(), payload.Read<uint>(), payload.Read<uint>());
                string kind = payload.Read<uint>() == Background ? "background " : "";
                Pair(number, e.Time,
                    Invariant($"{kind}gen {generation} collection, {(cause < Causes.Length ? Causes[cause] : "other cause")}"));
                break;
            case CollectionEnd:
                Pair(payload.Read<uint>(), e.Time, null);
                break;
            case SuspendBegin when payload.Read<uint>() is ForCollection or ForBackgroundCollection:
                _suspending[e.Thread] = e.Time;
                break;
            case RestartEnd when _suspending.Remove(e.Thread, out long began):
                _spans.Add(new TimelineSpan(SpanKind.Pause, "managed threads paused", process, 0, began, e.Time));
                break;
            case JitStart:
                ulong method = payload.TakeWords(3)[0]; // Then come its module, its token and the size of its IL.
                _compiling[(e.Thread, method)] =
                    (e.Time, CSharpNames.Method(payload.ReadString(), payload.ReadString(), payload.ReadString()));
                break;
            case MethodLoad when _compiling.Remove((e.Thread, payload.Read<ulong>()), out var started):
                _spans.Add(new TimelineSpan(SpanKind.Compilation, "JIT " + started.Name, process, e.Thread, started.Time, e.Time));
                break;
        }
    }

    /// <summary>A collection may end on another thread than it began on, and the trace may then have its end first.</summary>
    private void Pair(uint number, long time, string? name)
    {
        if (!_collecting.Remove(number, out var other))
            _collecting[number] = (time, name);
        else if ((name ?? other.Name) is { } known)
            _spans.Add(new TimelineSpan(SpanKind.Collection, known, process, 0, Math.Min(time, other.Time), Math.Max(time, other.Time)));
    }
}
