namespace PmcNet.Profiling.Symbols;

/// <summary>Names the addresses of one process.</summary>
/// <param name="processId">For reading its code while it lives, or 0.</param>
/// <param name="mappings">Its executable mappings, the newest last.</param>
/// <param name="methods">Its managed methods.</param>
/// <param name="files">The files that have been read, by our path to them. It is shared among processes.</param>
internal sealed class ProcessSymbols(
    int processId, IReadOnlyCollection<Mapping> mappings, MethodList methods, Dictionary<string, ElfFile?> files)
{
    public const string Stub = "[runtime stub]", WriteBarrier = "[write barrier]";

    private const ulong PageMask = ~4095UL;

    private readonly Dictionary<ulong, bool> _barrierPages = [];
    private bool? _hasRuntime;

    /// <summary>Finds the mapping that holds an address. By default it looks among those that were given.</summary>
    public Func<ulong, Mapping?> FindMapping
    {
        get => field ??= new RangeTable<Mapping>(mappings, mapping => mapping.Start, mapping => mapping.Length).Find;
        init;
    }

    /// <summary>Where to look for a file that no longer has its recorded build id.</summary>
    public BuildIdCache? Cache { get; init; }

    /// <summary>How notes refer to the process: its id, and its name if that is known.</summary>
    public required string Label { get; init; }

    public ProcessRoot Root { get; init; } = ProcessRoot.Own;

    /// <summary>Why managed code was found that has no name. Null if none was.</summary>
    public string? ManagedNamesGap { get; private set; }

    /// <summary>The modules whose code was found and whose files could not be read.</summary>
    public HashSet<string> UnreadModules { get; } = [];

    /// <summary>Those of them for which no file has the recorded build id.</summary>
    public HashSet<string> ChangedModules { get; } = [];

    /// <summary>The names of the code that this process has now.</summary>
    public static ProcessSymbols OfThisProcess(MethodSession? session = null)
    {
        int self = Environment.ProcessId;
        return new ProcessSymbols(self, Mapping.AllOf(self), session?.Finish() ?? MethodSession.ListNow(self), [])
        {
            Label = FormattableString.Invariant($"{self} (this process)"),
        };
    }

    public Symbol Find(ulong address)
    {
        if (methods.Table.Find(address) is { } method)
            return method;
        if (FindMapping(address) is not { } mapping)
            return Symbol.Nameless("[unknown]", "", FrameKind.Unknown);

        string module = Path.GetFileName(mapping.Path);
        bool isAnonymous = module is "" or "anon";

        // With DOTNET_EnableWriteXorExecute=0 the runtime puts its code in anonymous memory.
        if (methods.Gap is not null && (mapping.IsManaged || (isAnonymous && (_hasRuntime ??= mappings.Any(m => m.ShowsRuntime)))))
        {
            ManagedNamesGap = methods.Gap;
            return Symbol.Nameless("[managed code]", "", FrameKind.Unknown);
        }

        // The list of methods is complete, so any other code of the runtime is a stub.
        if (mapping.IsManaged)
            return Symbol.Nameless(IsWriteBarrier(address) ? WriteBarrier : Stub, "", FrameKind.Stub);
        if (module.StartsWith("memfd:pmc.net", StringComparison.Ordinal))
            return Symbol.Nameless("[Pmc.Net's generated code]", "", FrameKind.Stub);
        if (isAnonymous)
            return Symbol.Nameless("[generated code]", "", FrameKind.Unknown);

        if (FileOf(mapping) is not { } file)
            (mapping.BuildId is null ? UnreadModules : ChangedModules).Add(module);
        else if (file.Find(address - mapping.Start + mapping.FileOffset, out ulong into) is { } function)
            return function with { Start = address - into };
        return Symbol.Nameless($"[{module.Trim('[', ']')}]", module, FrameKind.Unknown);
    }

    /// <summary>Reads from the process if it still lives, or else from the file that it mapped.</summary>
    public byte[]? ReadCode(ulong start, int length) => CodeBytes.FromMemory(processId, start, length)
        ?? (FindMapping(start) is { Path: ['/', ..] } mapping && PathOf(mapping) is { } path
            ? CodeBytes.FromFile(path, start - mapping.Start + mapping.FileOffset, length) : null);

    /// <summary>
    /// The runtime copies its write barrier to a page of its own. On x64 that page begins with a return instruction, and the
    /// barrier's store follows closely.
    /// </summary>
    private bool IsWriteBarrier(ulong address)
    {
        const byte Return = 0xC3;
        ulong page = address & PageMask;
        if (!_barrierPages.TryGetValue(page, out bool isBarrier))
        {
            ReadOnlySpan<byte> start = CodeBytes.FromMemory(processId, page, 128), store = [0x48, 0x89, 0x37]; // mov [rdi], rsi
            _barrierPages[page] = isBarrier = start is [Return, ..] && start.IndexOf(store) > 0;
        }

        return isBarrier;
    }

    private string? PathOf(Mapping mapping) => mapping.BuildId is null ? Root.Locate(mapping.Path) : FileOf(mapping)?.Location;

    private ElfFile? FileOf(Mapping mapping)
    {
        string path = mapping.Path.StartsWith('/') ? Root.Locate(mapping.Path) : mapping.Path, key = $"{path}\0{mapping.BuildId}";
        if (files.TryGetValue(key, out ElfFile? file))
            return file;

        byte[]? image = path == Mapping.Vdso ? CodeBytes.OwnVdso() : null;
        bool isThere = (image is not null || path.StartsWith('/'))
            && (mapping.BuildId is null
                || BuildIds.Match(mapping.BuildId, image is null ? BuildIds.OfFile(path) : BuildIds.OfImage(image)));
        return files[key] = isThere ? ElfFile.TryRead(path, Root, image)
            : mapping.BuildId is not null && Cache?.FindBinary(mapping.BuildId) is { } copy ? ElfFile.TryRead(copy, Root, mappedPath: path)
            : null;
    }
}
