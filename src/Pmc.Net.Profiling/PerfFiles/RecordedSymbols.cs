using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Names a recording's addresses, from the files that have its build ids and from its lists of managed methods.</summary>
/// <param name="reader">The recording.</param>
/// <param name="path">Its path, beside which a perf map may lie.</param>
/// <param name="cache">Copies of files that have changed. Null is the default cache.</param>
internal sealed class RecordedSymbols(SampleReader reader, string path, BuildIdCache? cache)
{
    private const string NotAsked = "It was replaced or had ended before it could be asked for them.";
    private const string NoMap = "The recording has no list of them, or one that leaves some out. Record with pmc record --format perf.";

    private readonly BuildIdCache _cache = cache ?? BuildIdCache.Default;
    private readonly Dictionary<string, ElfFile?> _files = [];
    private readonly Dictionary<(int, long), MethodList> _methods = [];
    private readonly Dictionary<int, ProcessSymbols> _processes = [];
    private RecordedKernel? _kernel;
    private bool _lacksBuildIds;

    public RecordedKernel Kernel => _kernel ??= new RecordedKernel(reader.Header, reader.Tasks, _cache);

    /// <summary>What a reader that builds no profile should know about the names that it has asked for.</summary>
    public IEnumerable<string> Gaps =>
    [
        .. _processes.Values.Select(process => process.ManagedNamesGap).OfType<string>().Distinct()
            .Select(gap => $"Managed methods of a process lack names. {gap}"),
        .. _kernel?.Gap is { } gap ? [$"The kernel's functions have no names, because {gap}"] : (string[])[],
        .. _processes.Values.SelectMany(process => process.ChangedModules).Distinct().ToArray() is [_, ..] changed
            ? [Recording.ProfileBuilder.ChangedNote(changed)]
            : (string[])[],
    ];

    public IEnumerable<string> Notes => _lacksBuildIds
        ? ["The recording has no build ids, so the names are those of the files as they are now, which may have changed."]
        : [];

    /// <summary>The mapping at an address, with its build id from wherever the file has it.</summary>
    public static Mapping? MappingAt(PerfHeader header, RecordedSpace space, ulong address) =>
        space.Find(address) is { BuildId: null } mapping && header.BuildIdOf(mapping.Path) is { } id ? mapping with { BuildId = id }
        : space.Find(address);

    /// <summary>The kernel's function at an address, with or without the offset into it; or the address if it has no name.</summary>
    public string NameInKernel(ulong address, bool withOffset) => Kernel.Find(address) is { Start: not 0 } symbol
        ? symbol.Describe().Name + (withOffset ? Invariant($"+0x{address - symbol.Start:x}") : "")
        : Invariant($"0x{address:x}");

    /// <param name="number">What <see cref="RecordedTasks.SpaceOf"/> gave.</param>
    public ProcessSymbols Of(int number)
    {
        if (_processes.TryGetValue(number, out ProcessSymbols? known))
            return known;

        RecordedSpace space = reader.Tasks.Sampled[number];
        if (!_methods.TryGetValue(space.Origin, out MethodList? methods))
            _methods[space.Origin] = methods = MethodsOf(space.Origin);
        return _processes[number] = new ProcessSymbols(0, space.Mappings, methods, _files)
        {
            Label = Invariant($"{space.Origin.Process} ({reader.Tasks.NameOf(space.Origin.Process)})"),
            Cache = _cache,
            FindMapping = address =>
            {
                Mapping? mapping = MappingAt(reader.Header, space, address);
                _lacksBuildIds |= mapping is { IsOfFile: true, BuildId: null } && reader.Header.BuildIds.Count == 0;
                return mapping;
            },
        };
    }

    private MethodList MethodsOf((int Process, long Began) origin) =>
        reader.Header.Managed is { } own
            ? own.Processes.GetValueOrDefault(origin) ?? new MethodList([], NotAsked)
            : new MethodList(PerfMap.Find(origin.Process, path, _cache) is { } map ? PerfMap.Read(map) : [], NoMap);
}
