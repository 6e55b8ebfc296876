using System.Diagnostics;
using System.Runtime.InteropServices;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>One program's run under a live view. Its runtime is asked for the methods that it has, and then reports new ones.</summary>
/// <param name="id">The process.</param>
/// <param name="number">What its samples' addresses are marked with.</param>
/// <param name="mappings">Its executable memory, by address.</param>
internal sealed class WatchedProcess(int id, int number, Dictionary<ulong, Mapping> mappings) : IDisposable
{
    // A runtime that has only just started has no socket yet. One that never answers must not hold up every profile.
    private const int MostAttempts = 3;

    // Listing its methods takes at most this small a share of a process's time.
    private const int PausePerListing = 20;

    private const string NotYet = "Precompiled methods that it has only just called are named in a moment.";

    private readonly Dictionary<Mapping, Mapping> _identified = [];
    private readonly HashSet<ulong> _stubs = [];
    private MethodSession? _news;
    private MethodList? _relisted;
    private string? _failure = "No .NET runtime was found in it.";
    private int _attempts;
    private long _nextListing;

    public int Id => id;

    public int Number => number;

    public Dictionary<ulong, Mapping> Mappings => mappings;

    public bool IsReporting => _news is not null;

    /// <param name="current">A copy of <see cref="Mappings"/>.</param>
    /// <param name="addresses">Those that are to be named.</param>
    /// <param name="files">The files that have been read.</param>
    /// <param name="root">Where its files are.</param>
    public ProcessSymbols Name(Mapping[] current, IEnumerable<ulong> addresses, Dictionary<string, ElfFile?> files, ProcessRoot root)
    {
        if (_news is null && Array.Exists(current, mapping => mapping.ShowsRuntime) && _attempts++ < MostAttempts)
        {
            // The reports begin first, so that no method falls between the two.
            var events = new MethodEvents(TraceRequest.Methods with { WantsRundown = false });
            if ((_news = MethodSession.TryStart(id, out _failure, events)) is not null)
                List(events);
        }

        var table = new RangeTable<Mapping>(current, mapping => mapping.Start, mapping => mapping.Length);
        MethodList methods = _news is null ? new MethodList([], _failure)
            : MethodsFor([.. addresses.Where(address => table.Find(address) is { IsManaged: true, IsOfFile: true })]);
        return new ProcessSymbols(id, current, methods, files)
        {
            Label = Invariant($"{id}"),
            Root = root,
            FindMapping = address => table.Find(address) is { } mapping ? Identify(mapping, root) : null,
        };
    }

    public void Dispose() => _news?.Dispose();

    /// <summary>With its build id, a program that was built again is not named from what was read of the earlier one.</summary>
    private Mapping Identify(Mapping mapping, ProcessRoot root) =>
        CollectionsMarshal.GetValueRefOrAddDefault(_identified, mapping, out _) ??=
            mapping.IsOfFile ? mapping with { BuildId = BuildIds.OfFile(root.Locate(mapping.Path)) } : mapping;

    /// <summary>The runtime does not report a precompiled method's first call, so an unknown address there needs a new list.</summary>
    private MethodList MethodsFor(ulong[] precompiled)
    {
        MethodList Known() => _relisted?.With(_news!.Update()) ?? _news!.Update();
        MethodList methods = Known();
        ulong[] unknown = Array.FindAll(precompiled, address => methods.Table.Find(address) is null && !_stubs.Contains(address));
        if (unknown.Length == 0 || methods.Gap is not null)
            return methods;
        if (Stopwatch.GetTimestamp() < _nextListing || List(new MethodEvents(TraceRequest.Rundown)) is not { Gap: null } listed)
            return new MethodList(methods.Methods, NotYet);

        _relisted = listed;
        _stubs.UnionWith(unknown);
        return Known();
    }

    private MethodList? List(MethodEvents events)
    {
        long start = Stopwatch.GetTimestamp();
        using MethodSession? rundown = MethodSession.TryStart(id, out _, events, TraceRequest.Rundown);
        MethodList? listed = rundown?.Finish();
        _nextListing = start + (Stopwatch.GetTimestamp() - start) * PausePerListing;
        return listed;
    }
}
