namespace PmcNet.Profiling.Symbols;

/// <summary>The source of one compiled version of a method.</summary>
/// <param name="Place">Its file and first line.</param>
/// <param name="Starts">Where the code of each line begins, in order. Empty if that is unknown.</param>
internal sealed record MethodSource(SourceData Place, LineStart[] Starts)
{
    private readonly int[] _offsets = Array.ConvertAll(Starts, start => start.Offset);

    /// <summary>The line of the instruction at an offset, or 0.</summary>
    public int LineAt(int offset) => StartOf(offset) is >= 0 and int start ? Starts[start].Line : 0;

    /// <summary>The same, or else the nearest line before it. Neighbouring starts never have the same line.</summary>
    public int LineAtOrBefore(int offset) =>
        LineAt(offset) is > 0 and int line ? line : StartOf(offset) is > 0 and int start ? Starts[start - 1].Line : 0;

    private int StartOf(int offset) => Array.BinarySearch(_offsets, offset) is var at && at >= 0 ? at : ~at - 1;
}

/// <summary>Finds the files and lines of managed methods, and opens each assembly's PDB once.</summary>
internal sealed class SourceFinder : IDisposable
{
    private readonly Dictionary<(string Path, Guid Id), (PortablePdb? Pdb, string? Flaw)> _opened = [];

    /// <summary>A sentence for each assembly whose PDB was found and could not be used.</summary>
    public IEnumerable<string> Notes =>
        from assembly in _opened
        let flaw = assembly.Value.Flaw ?? assembly.Value.Pdb?.Flaw
        where flaw is not null
        select $"Methods of {Path.GetFileName(assembly.Key.Path)} lack source lines, because {flaw}. Build it again, with a portable PDB.";

    public MethodSource? Find(ManagedBody body, ProcessRoot root)
    {
        if (body.Module.PdbId == Guid.Empty || !body.Module.Path.StartsWith('/'))
            return null;

        (string Path, Guid Id) key = (root.Locate(body.Module.Path), body.Module.PdbId);
        if (!_opened.TryGetValue(key, out var opened))
            _opened[key] = opened = (PortablePdb.TryOpen(key.Path, key.Id, out string? flaw), flaw);
        return opened.Pdb?.SourceOf(body);
    }

    public void Dispose()
    {
        foreach (var (pdb, _) in _opened.Values)
            pdb?.Dispose();
    }
}
