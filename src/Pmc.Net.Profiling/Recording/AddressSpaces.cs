using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>Follows the processes that samples come from, and gathers what is needed to name their addresses.</summary>
internal sealed class AddressSpaces : IDisposable
{
    private readonly List<Space> _spaces = [];
    private readonly Dictionary<int, int> _currentSpaces = [];
    private readonly Dictionary<string, ElfFile?> _files = [];
    private readonly ProcessRoots _roots = new();
    private TraceFolder? _traces;

    /// <summary>Has a target's runtimes report their methods, so that these are known even if they exit before the profile ends.</summary>
    /// <param name="target">Null for this process.</param>
    public void ListenTo(CountTarget? target)
    {
        _traces = TraceFolder.For(target, TraceRequest.Methods);
        foreach (int process in Targets.ProcessesOf(target))
        {
            Space space = _spaces[IndexOf(process)];
            space.Session ??= MethodSession.TryStart(process, out space.FirstFailure);
        }
    }

    /// <summary>The number of the address space that a process has now.</summary>
    public int IndexOf(int processId) =>
        _currentSpaces.TryGetValue(processId, out int index) ? index : Add(new Space(processId, _roots.Of(processId) ?? ProcessRoot.Own));

    public void Apply(ProcessChange change)
    {
        int process = change.ProcessId;
        switch (change.Kind)
        {
            case ProcessChangeKind.Mapping:
                _spaces[IndexOf(process)].Mappings[change.Address] = Mapping.Of(change);
                break;
            case ProcessChangeKind.Name when change.ThreadId == process:
                _spaces[IndexOf(process)].Name = change.Name;
                break;
            case ProcessChangeKind.Exec:
                Add(new Space(process, _roots.Of(process) ?? _spaces[IndexOf(process)].Root) { Name = change.Name, Began = change.Time });
                break;
            case ProcessChangeKind.Fork when change.ParentProcessId != process:
                Space parent = _spaces[IndexOf(change.ParentProcessId)];
                Add(new Space(process, parent.Root) { Name = parent.Name, Mappings = new(parent.Mappings), Origin = parent.Origin });
                break;
        }
    }

    public ProcessSymbols SymbolsOf(int index)
    {
        Space space = _spaces[index];
        bool isCurrent = IsCurrent(space);
        Mapping[] mappings = MappingsOf(space);
        Space origin = space.Origin;
        origin.Methods ??= MethodsOf(origin, Array.Exists(mappings, mapping => mapping.ShowsRuntime));
        return new ProcessSymbols(isCurrent ? space.Process : 0, mappings, origin.Methods, _files)
        {
            Label = origin.Name is null ? Invariant($"{origin.Process}") : Invariant($"{origin.Process} ({origin.Name})"),
            Root = space.Root,
        };
    }

    /// <summary>The managed methods of those of these spaces that have a runtime, by the process and the exec that started it.</summary>
    public Dictionary<(int Process, long Began), MethodList> ListMethods(IEnumerable<int> indexes) => indexes
        .Select(index => _spaces[index])
        .Where(space => Array.Exists(MappingsOf(space), mapping => mapping.ShowsRuntime))
        .Select(space => space.Origin).DistinctBy(origin => (origin.Process, origin.Began))
        .ToDictionary(origin => (origin.Process, origin.Began), origin => origin.Methods ??= MethodsOf(origin, hasRuntime: true));

    public ProcessRoot RootOf(int processId) => _spaces[IndexOf(processId)].Root;

    /// <summary>Of the mappings that hold an address, the one that starts last.</summary>
    public Mapping? FindMapping(int index, ulong address, out ProcessRoot root)
    {
        root = _spaces[index].Root;
        return _spaces[index].Mappings.Values.Where(mapping => address - mapping.Start < mapping.Length).MaxBy(mapping => mapping.Start);
    }

    public void Dispose()
    {
        _spaces.ForEach(space => space.Session?.Dispose());
        _roots.Dispose();
        _traces?.Dispose();
    }

    private int Add(Space space)
    {
        _spaces.Add(space);
        return _currentSpaces[space.Process] = _spaces.Count - 1;
    }

    /// <summary>False once the process has run another program, or its id has gone to another process.</summary>
    private bool IsCurrent(Space space) => _spaces[_currentSpaces[space.Process]] == space;

    private Mapping[] MappingsOf(Space space) => [.. space.Mappings.Values, .. IsCurrent(space) ? Mapping.AllOf(space.Process) : []];

    private MethodList MethodsOf(Space space, bool hasRuntime)
    {
        if (space.Session is not null)
            return space.Session.Finish();
        if (!IsCurrent(space))
            return new MethodList([], "It was replaced by another program before it could be asked for them.");

        MethodList? written = _traces?.Read(space.Process, TraceRequest.Methods);
        if (written is { Gap: null } || !hasRuntime)
            return written ?? new MethodList([], "No .NET runtime was found in it.");

        // If the process has exited by now, an earlier failure explains more.
        MethodList asked = MethodSession.ListNow(space.Process);
        return new MethodList(
            [.. written?.Methods ?? [], .. asked.Methods],
            asked.Gap == MethodList.Exited ? written?.Gap ?? space.FirstFailure ?? asked.Gap : asked.Gap);
    }

    /// <summary>One program's run in one process. An exec or a fork begins another.</summary>
    private sealed class Space(int process, ProcessRoot root)
    {
        public string? FirstFailure;

        public int Process => process;

        public ProcessRoot Root => root;

        public string? Name { get; set; }

        /// <summary>The time of its exec, or 0 if none was seen.</summary>
        public long Began { get; init; }

        public Dictionary<ulong, Mapping> Mappings { get; init; } = [];

        /// <summary>The space whose runtime compiled the managed code. A forked child has a copy of its parent's.</summary>
        public Space Origin { get => field ?? this; init; }

        public MethodSession? Session { get; set; }

        public MethodList? Methods { get; set; }
    }
}
