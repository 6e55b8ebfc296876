namespace PmcNet.Profiling.Symbols;

/// <summary>Names the addresses of one process.</summary>
/// <param name="processId">For reading its code, while it lives.</param>
/// <param name="mappings">Its executable mappings, the newest last.</param>
/// <param name="methods">Its managed methods, the newest last.</param>
/// <param name="files">The files that have been read, shared among processes.</param>
internal sealed class ProcessSymbols(
    int processId, IEnumerable<Mapping> mappings, IReadOnlyList<Symbol> methods, Dictionary<string, ElfFile?> files)
{
    public const string Stub = "[runtime stub]";

    private const ulong PageMask = ~4095UL;

    private readonly RangeTable<Mapping> _mappings = new(mappings, mapping => mapping.Start, mapping => mapping.Length);
    private readonly RangeTable<Symbol> _methods = new(methods, symbol => symbol.Start, symbol => symbol.Length);
    private readonly Dictionary<ulong, bool> _barrierPages = [];

    /// <summary>Some code of a runtime was met, and none of its methods are known.</summary>
    public bool LacksManagedNames { get; private set; }

    public Symbol Find(ulong address)
    {
        if (_methods.Find(address) is { } method)
            return method;
        if (_mappings.Find(address) is not { } mapping)
            return Symbol.Nameless("[unknown]", "", FrameKind.Unknown);

        string module = Path.GetFileName(mapping.Path);
        bool isRuntimes = module.StartsWith("memfd:doublemapper", StringComparison.Ordinal)
            || module.EndsWith(".dll", StringComparison.Ordinal);
        if (isRuntimes && methods.Count == 0)
        {
            LacksManagedNames = true;
            return Symbol.Nameless("[managed code]", "", FrameKind.Unknown);
        }

        // What the runtime maps for code and does not list as a method is one of its stubs.
        if (isRuntimes)
            return Symbol.Nameless(IsWriteBarrier(address) ? "[write barrier]" : Stub, "", FrameKind.Stub);
        if (module.StartsWith("memfd:pmc.net", StringComparison.Ordinal))
            return Symbol.Nameless("[Pmc.Net's generated code]", "", FrameKind.Stub);
        if (FileOf(mapping)?.Find(address - mapping.Start + mapping.FileOffset, out ulong into) is { } function)
            return function with { Start = address - into };
        return module is "" or "anon"
            ? Symbol.Nameless("[generated code]", "", FrameKind.Unknown)
            : Symbol.Nameless($"[{module.Trim('[', ']')}]", module, FrameKind.Unknown);
    }

    /// <summary>From the process if it still lives, or else from the file that it mapped.</summary>
    public byte[]? ReadCode(ulong start, int length) => ProcFiles.Memory(processId, start, length)
        ?? (_mappings.Find(start) is { Path: ['/', ..] } mapping
            ? ProcFiles.Bytes(mapping.Path, start - mapping.Start + mapping.FileOffset, length) : null);

    /// <summary>The runtime copies the barrier to a page that begins with a lone return. On x64 it soon stores the reference.</summary>
    private bool IsWriteBarrier(ulong address)
    {
        const byte Return = 0xC3;
        ulong page = address & PageMask;
        if (!_barrierPages.TryGetValue(page, out bool isBarrier))
        {
            ReadOnlySpan<byte> start = ProcFiles.Memory(processId, page, 128), store = [0x48, 0x89, 0x37]; // mov [rdi], rsi
            _barrierPages[page] = isBarrier = start is [Return, ..] && start.IndexOf(store) > 0;
        }

        return isBarrier;
    }

    private ElfFile? FileOf(Mapping mapping)
    {
        if (files.TryGetValue(mapping.Path, out ElfFile? file))
            return file;

        // Every process has the same vDSO, and it has no file.
        Mapping? own = mapping.Path == "[vdso]"
            ? ProcFiles.MappingsOf(Environment.ProcessId).Find(known => known.Path == mapping.Path)
            : null;
        return files[mapping.Path] =
            ElfFile.TryRead(mapping.Path, own is null ? null : ProcFiles.Memory(Environment.ProcessId, own.Start, (int)own.Length));
    }
}
