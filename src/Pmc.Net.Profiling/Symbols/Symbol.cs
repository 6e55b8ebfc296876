namespace PmcNet.Profiling.Symbols;

/// <summary>A named range of code. The name is built on demand, since a profile needs few of a process's symbols.</summary>
/// <param name="Start">Its first address.</param>
/// <param name="Length">Its size in bytes, or 0 if that is unknown or it is not a single function.</param>
/// <param name="Describe">Makes its name.</param>
/// <param name="Version">Its tier, if it is managed.</param>
internal sealed record Symbol(ulong Start, ulong Length, Func<FrameData> Describe, string Version = "code")
{
    /// <summary>Null unless it is managed.</summary>
    public ManagedBody? Body { get; init; }

    public static Symbol Nameless(string name, string module, FrameKind kind) => new(0, 0, () => new FrameData(name, module, kind));
}

/// <summary>Finds the range that holds an address. Of two ranges with the same start, the later in the list wins.</summary>
internal sealed class RangeTable<T>
    where T : class
{
    private readonly T[] _items;
    private readonly ulong[] _starts;
    private readonly Func<T, ulong> _lengthOf;

    public RangeTable(IEnumerable<T> items, Func<T, ulong> startOf, Func<T, ulong> lengthOf)
    {
        _items = [.. items.Reverse().DistinctBy(startOf).OrderBy(startOf)];
        _starts = [.. _items.Select(startOf)];
        _lengthOf = lengthOf;
    }

    /// <summary>In order of their starts.</summary>
    public IReadOnlyList<T> Items => _items;

    public T? Find(ulong address)
    {
        // Earlier ranges are tried too, since a small mapping may lie inside a larger one.
        const int MostOverlaps = 4;
        int last = Array.BinarySearch(_starts, address) is var found && found >= 0 ? found : ~found - 1;
        for (int i = last; i >= 0 && i > last - MostOverlaps; i--)
        {
            if (address - _starts[i] < _lengthOf(_items[i]))
                return _items[i];
        }

        return null;
    }
}
