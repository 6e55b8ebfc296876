using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Names the addresses of the kernel that a recording was made on, which may since have been booted at another address.</summary>
internal sealed class RecordedKernel : IKernelSymbols
{
    private readonly RecordedTasks _tasks;
    private readonly KernelSymbols? _symbols;
    private readonly Mapping? _image;
    private readonly ulong _shift;
    private (int Count, RangeTable<Symbol>? Table) _generated;

    public RecordedKernel(PerfHeader header, RecordedTasks tasks, BuildIdCache cache)
    {
        _tasks = tasks;
        _image = tasks.Kernel.Mappings.Find(mapping => mapping.Path.StartsWith(PerfFormat.KernelName, StringComparison.Ordinal));
        string? id = _image?.BuildId ?? header.BuildIdOf(PerfFormat.KernelName);
        bool isRunning = id is not null ? BuildIds.Match(id, BuildIds.OfKernel)
            : OperatingSystem.IsLinux() && (header.HostName ?? ThisHost.Name) == ThisHost.Name
                && (header.KernelRelease ?? ThisHost.KernelRelease) == ThisHost.KernelRelease;
        _symbols = isRunning ? new KernelSymbols() : null;
        if (_symbols is not { Gap: null } && id is not null && cache.FindKernel(id) is { } copy)
            _symbols = new KernelSymbols(copy);

        // The image's mapping is named after a symbol, and has that symbol's address as its offset.
        ulong anchor = _image is null ? 0 : _symbols?.AddressOf(_image.Path[PerfFormat.KernelName.Length..]) ?? 0;
        _shift = anchor - (_image?.FileOffset ?? 0);
        Gap = _symbols is null ? "another kernel was recorded than the one that runs here. Run pmc archive where it was recorded."
            : _symbols.Gap ?? (anchor == 0 || _image!.FileOffset == 0 ? "the recording does not say where the kernel was loaded." : null);
    }

    public string? Gap { get; }

    public Symbol Find(ulong address)
    {
        if (_generated.Count != _tasks.KernelFunctions.Count)
            _generated = (_tasks.KernelFunctions.Count, new(_tasks.KernelFunctions.Values, each => each.Start, each => each.Length));
        if (_generated.Table?.Find(address) is { } generated)
            return generated with { Length = 0 };
        if (Gap is not null)
            return KernelSymbols.Unnamed;

        // Modules move by themselves, so their names hold only where nothing has moved and the same module was there.
        Mapping? mapping = _tasks.Kernel.Find(address);
        bool isInImage = mapping?.Path == _image!.Path;
        Symbol symbol = _symbols!.Find(address + _shift);
        string module = symbol.Describe().Module;
        bool fits = module == "kernel" ? isInImage || (_shift == 0 && mapping is null)
            : _shift == 0 && mapping is not null && Path.GetFileName(mapping.Path).Trim('[', ']').Split('.')[0].Replace('-', '_') == module;
        return fits && symbol.Start != 0 ? symbol with { Start = symbol.Start - _shift } : KernelSymbols.Unnamed;
    }
}
