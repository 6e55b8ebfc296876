using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// One program's run under a live view. Its runtime is asked once for the methods that it has, and then reports new ones.
/// </summary>
/// <param name="id">The process.</param>
/// <param name="number">What its samples' addresses are marked with.</param>
/// <param name="mappings">Its executable memory, by address.</param>
internal sealed class WatchedProcess(int id, int number, Dictionary<ulong, Mapping> mappings) : IDisposable
{
    // A runtime that has only just started has no socket yet. One that never answers must not hold up every profile.
    private const int MostAttempts = 3;

    private MethodSession? _news;
    private string? _failure = "No .NET runtime was found in it.";
    private int _attempts;

    public int Id => id;

    public int Number => number;

    public Dictionary<ulong, Mapping> Mappings => mappings;

    public bool IsReporting => _news is not null;

    /// <param name="current">A copy of <see cref="Mappings"/>.</param>
    /// <param name="files">The files that have been read.</param>
    /// <param name="root">Where its files are, if that is known.</param>
    public ProcessSymbols Name(Mapping[] current, Dictionary<string, ElfFile?> files, ProcessRoot? root)
    {
        if (_news is null && Array.Exists(current, mapping => mapping.ShowsRuntime) && _attempts++ < MostAttempts)
        {
            // The reports begin first, so that no method falls between the two.
            var events = new MethodEvents(TraceRequest.Methods with { WantsRundown = false });
            _news = MethodSession.TryStart(id, out _failure, events);
            using MethodSession? rundown = _news is null ? null : MethodSession.TryStart(id, out _failure, events, TraceRequest.Rundown);
            rundown?.Finish();
        }

        return new ProcessSymbols(id, current, _news?.Update() ?? new MethodList([], _failure), files)
        {
            Label = Invariant($"{id}"),
            Root = root ?? ProcessRoot.Own,
        };
    }

    public void Dispose() => _news?.Dispose();
}
